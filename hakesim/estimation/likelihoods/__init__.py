"""The terms of the objective: a module for each kind of data, and the priors and penalties."""
