"""Reproducing the papers behind the bundled models."""
