"""How measures are solved. Each method says when its result can be trusted."""
