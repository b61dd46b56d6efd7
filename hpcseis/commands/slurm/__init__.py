"""`submit`: batch scripts and the queue."""
