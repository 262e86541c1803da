"""What to compute: cases, axes and samples."""
