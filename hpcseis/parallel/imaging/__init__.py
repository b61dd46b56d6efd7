"""The image sum: its tiles, its split over ranks, and its checkpoints."""
