"""The marginal likelihood of the paper's model, by Laplace's method."""
