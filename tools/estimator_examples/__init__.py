"""Pictures with and without noise, for the noise estimator to learn from."""
