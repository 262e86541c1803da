"""Pure JAX numerics on graphs and arrays of rates."""
