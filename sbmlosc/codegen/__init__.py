"""From a network to numba functions, and their disk cache."""
