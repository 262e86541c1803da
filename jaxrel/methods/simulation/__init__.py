"""Estimate measures from simulated histories. Start with `simulator`."""
