"""Models of trawl hauls."""
