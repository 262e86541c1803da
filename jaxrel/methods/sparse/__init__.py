"""Methods for chains of hundreds to a million states."""
