"""One history of a system of clocks, event by event. Start with `history`."""
