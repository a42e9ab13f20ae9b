"""Errors, cores, memory, progress and signals. Nothing here knows of images."""
