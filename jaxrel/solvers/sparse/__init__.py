"""One point of a large chain, solved on the host with SciPy's sparse matrices."""
