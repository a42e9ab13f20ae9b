"""What a picture really is, where that differs from how it is stored: each form undoes one such thing."""
