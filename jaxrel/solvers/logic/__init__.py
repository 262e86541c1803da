"""Boolean functions of independent events: their diagrams, chances and cut sets."""
