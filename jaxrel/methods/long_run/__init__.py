"""Methods for mean times and the long run."""
