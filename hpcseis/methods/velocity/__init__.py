"""Velocity analysis."""
