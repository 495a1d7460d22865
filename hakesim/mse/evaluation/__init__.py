"""Performance statistics, tuning, and a procedure in use."""
