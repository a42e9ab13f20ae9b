"""Unrolled Chambolle-Pock: a fixed number of iterations, each with learned filters and thresholds."""
