"""Whether a fit can be trusted, in plain words."""
