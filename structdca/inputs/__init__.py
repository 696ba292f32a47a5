"""What a caller passes, checked and turned into plain arrays."""
