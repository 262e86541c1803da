"""Answer properties by solving ordinary measures of the chains that they make."""
