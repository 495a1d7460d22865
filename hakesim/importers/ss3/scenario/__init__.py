"""From the records of SS3's files to a scenario: a module for each part of it."""
