"""Growth, mortality, recruitment, selectivity, movement and catches, from parameters."""
