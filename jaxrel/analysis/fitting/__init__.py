"""Parameters from field data, by maximum likelihood."""
