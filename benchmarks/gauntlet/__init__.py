"""The blind fit against everyday mishaps: `python -m benchmarks.gauntlet DATA`."""
