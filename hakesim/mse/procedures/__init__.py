"""The built-in management procedures, and the controls that wrap any procedure."""
