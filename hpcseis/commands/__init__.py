"""What each command but `run` does. `cli` only reads their arguments."""
