"""What is made from a field: summaries, indices, and a scenario's surveys and movement."""
