"""Numbers from cubes and models: sensitivity, uncertainty and design."""
