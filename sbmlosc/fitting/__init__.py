"""Fitting a model, and its size, to noisy recordings."""
