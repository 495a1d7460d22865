"""What was found, in figures and sentences, for the report and the terminal alike."""
