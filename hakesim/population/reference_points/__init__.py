"""The stock at its fished equilibrium, and MSY."""
