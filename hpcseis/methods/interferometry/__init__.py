"""Raypath interferometry: surface functions by station, raypath parameter and azimuth."""
