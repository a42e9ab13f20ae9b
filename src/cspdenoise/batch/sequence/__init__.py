"""Files that are the frames of one series."""
