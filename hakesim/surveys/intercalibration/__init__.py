"""The relative selectivity of two gears, from paired hauls."""
