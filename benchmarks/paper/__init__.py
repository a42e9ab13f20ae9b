"""The paper's experiments, run with the package's own solvers."""
