"""The validated description of a model, its parameters and its data."""
