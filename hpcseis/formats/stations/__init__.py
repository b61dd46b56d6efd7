"""Geometry as small crews keep it: plain tables of shots and geophones, and SEG-P1."""
