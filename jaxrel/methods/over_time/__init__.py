"""Methods for measures over time."""
