"""Operators, solvers and compiled kernels. The engine knows arrays, and nothing of files."""
