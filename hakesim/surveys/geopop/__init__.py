"""GeoPop: abundance by length, place and year."""
