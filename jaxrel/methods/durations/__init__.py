"""Methods for models whose durations are not phase-type."""
