"""Running a study: tiles, workers, resuming and cluster jobs."""
