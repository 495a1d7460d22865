"""The parameters and random fields of the paper's model."""
