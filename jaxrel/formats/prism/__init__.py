"""CTMCs in the PRISM language: reading and writing."""
