"""From the estimates to a verdict and its wording."""
