"""The keys of a scenario file, table by table."""
