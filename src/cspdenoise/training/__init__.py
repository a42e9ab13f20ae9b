"""What filters and models learn from, and the training of a model."""
