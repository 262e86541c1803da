"""Field data as people keep it: logs, lives and counts."""
