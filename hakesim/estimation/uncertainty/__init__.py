"""Standard errors and posterior draws."""
