"""The data file: dimensions, fleets and observations."""
