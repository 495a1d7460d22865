"""From a scenario and its fit to an operating model."""
