"""The tracker, which decides which echo is which interface. Start at `solver.solve`."""
