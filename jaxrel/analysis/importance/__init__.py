"""Which blocks, sets of blocks and transitions matter most."""
