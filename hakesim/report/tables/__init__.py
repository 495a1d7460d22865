"""Tables for the report and the terminal."""
