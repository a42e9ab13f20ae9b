"""Dictionaries, models, codes and checkpoints."""
