"""Property files in the language of PRISM and Storm."""
