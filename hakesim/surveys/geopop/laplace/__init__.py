"""GeoPop's marginal likelihood, by Laplace's method."""
