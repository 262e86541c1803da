"""Integrals over time, with an error estimate."""
