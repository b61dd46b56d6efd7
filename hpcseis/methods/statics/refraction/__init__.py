"""Statics from the delay times of first breaks. `driver` tells how the parts fit together."""
