"""Bathymetry, shapes and positions."""
