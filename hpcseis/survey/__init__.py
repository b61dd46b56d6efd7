"""Traces, geometry, velocity and canvas as plain values."""
