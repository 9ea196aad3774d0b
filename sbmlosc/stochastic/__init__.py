"""Ensembles of sample paths, in parallel."""
