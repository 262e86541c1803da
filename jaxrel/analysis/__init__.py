"""From cubes to answers."""
