"""Properties in continuous stochastic logic, and the chains that answer them."""
