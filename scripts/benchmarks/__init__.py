"""jaxrel beside its baselines, in one process."""
