"""Each reliability measure, defined once on top of the solvers."""
