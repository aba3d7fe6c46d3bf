"""Maps, and their making in tiles when they are too large for one process."""
