"""One HTML page about a cube."""
