"""Training an unrolled model on clean images."""
