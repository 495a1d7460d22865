"""Recaptures of tagged fish."""
