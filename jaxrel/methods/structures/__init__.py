"""Measures of independent blocks.

Blocks of one shape are solved as one batch, by the methods for chains, and a circuit without
subtraction combines them. A result is trusted wherever every block's is, and any integral over time
passes its error estimate. Derivatives go forward through each block, by its own few arguments, and
back through the circuit, so they cost the same for any number of parameters.
"""
