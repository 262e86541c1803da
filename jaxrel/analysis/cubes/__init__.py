"""Reading a cube for people: slices, summaries, differences and verdicts."""
