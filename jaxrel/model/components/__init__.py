"""Systems built from groups of identical units."""
