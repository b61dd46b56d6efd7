"""The files that hpcseis reads and writes."""
