"""Finding and mending bad traces, by comparing each with its neighbours in the shot."""
