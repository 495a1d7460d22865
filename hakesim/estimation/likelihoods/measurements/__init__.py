"""Data that are each one number with a known error: discards and mean sizes."""
