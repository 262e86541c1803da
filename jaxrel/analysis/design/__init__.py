"""Design questions: the value that meets a target, and the best values within bounds."""
