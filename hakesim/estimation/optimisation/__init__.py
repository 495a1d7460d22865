"""Finding the optimum."""
