"""Models of trawl hauls, and the fields of abundance that they give."""
