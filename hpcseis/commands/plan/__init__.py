"""`plan`: what a job will need, from a trial run."""
