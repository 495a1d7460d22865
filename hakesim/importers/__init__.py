"""Other programs' files, as scenarios or labelled arrays."""
