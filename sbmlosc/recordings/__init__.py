"""From a user's CSV file or arrays to checked trajectories."""
