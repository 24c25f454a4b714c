"""Running solvers side by side, and ranking them."""
