"""The built-in management procedures, and the pieces that wrap any procedure."""
