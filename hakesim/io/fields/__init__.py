"""Fields of abundance that were made elsewhere."""
