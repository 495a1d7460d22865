"""Checks of a fit that go beyond its optimum. Each adds its variables to the fit."""
