"""Automatic picks of the first arrival on every trace. `driver` tells how the parts fit together."""
