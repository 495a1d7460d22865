"""Likelihoods, the optimiser, uncertainty and diagnostics."""
