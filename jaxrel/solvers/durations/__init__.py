"""Numerics for durations that are not exponential: means over a law, and Laplace transforms."""
