"""Solvers for chains of hundreds to a million states, with the batch axis last.

All rest on one linear system, a `Leaky` chain, which `factors`, `iteration` or `multilevel` solves.
`settling` makes the long run of that, and `series` and `steps` the distribution over time.
"""
