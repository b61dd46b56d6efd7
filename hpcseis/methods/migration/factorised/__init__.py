"""The factorised sum: groups of traces go onto coarse nodes, and are spread to the bins once a group."""
