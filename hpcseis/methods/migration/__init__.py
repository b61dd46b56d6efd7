"""Kirchhoff prestack time migration: arrays in, arrays out."""
