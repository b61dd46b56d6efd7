"""Speed and memory, each as a ratio to a peer or a baseline that is measured in the same run."""
