"""Starting ranks, and all that passes between them."""
