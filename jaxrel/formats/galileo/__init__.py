"""Read dynamic fault trees in the Galileo format."""
