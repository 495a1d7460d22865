"""GeoPop's parameters and random fields."""
