"""`migrate`: the step, its sum, and its image gathers."""
