"""How parameters and their uncertainty bear on the measures in a cube."""
