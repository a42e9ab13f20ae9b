"""Image files, read and written a plane at a time."""
