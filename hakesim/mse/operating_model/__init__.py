"""What the closed loop projects. It knows nothing of fitting."""
