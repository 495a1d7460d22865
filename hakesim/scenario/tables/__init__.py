"""A scenario's data tables, read and checked against its settings."""
