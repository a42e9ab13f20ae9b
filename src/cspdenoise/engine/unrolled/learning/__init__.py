"""Training a model: its gradient on a crop, and the steps that follow it."""
