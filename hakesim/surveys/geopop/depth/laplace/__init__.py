"""Laplace's method for the depth model."""
