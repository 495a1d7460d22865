"""Which fish a source takes, and which of them a fleet keeps."""
