"""Synthetic land surveys with a known answer."""
