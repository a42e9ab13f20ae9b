"""Drawing on the neighbouring planes of a stack: motion, and merging along it."""
