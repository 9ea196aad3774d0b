"""The multiscale method: implicit steps for the many and the fast, and jumps for the few."""
