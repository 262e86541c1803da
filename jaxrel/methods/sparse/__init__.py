"""Methods for large chains, which solve one point after another on the host."""
