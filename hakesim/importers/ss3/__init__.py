"""Stock Synthesis (SS3) 3.30 models."""
