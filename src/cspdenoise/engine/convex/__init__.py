"""The paper's convex solvers in plain NumPy, and the compiled ones beside them."""
