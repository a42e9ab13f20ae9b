"""Measuring noise, making its level even across intensities, and simulating it. Knows only arrays."""
