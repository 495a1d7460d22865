"""The fish: each species, its biology and its movement."""
