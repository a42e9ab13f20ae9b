"""Denoising files: plan the inputs and outputs, then run the plan here or on Dask."""
