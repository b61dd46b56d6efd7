"""Runs a job: which steps are still to do, in what passes, and how far they are."""
