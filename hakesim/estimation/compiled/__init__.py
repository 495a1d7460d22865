"""Machine code for the functions of an assessment, shared by those of the same structure."""
