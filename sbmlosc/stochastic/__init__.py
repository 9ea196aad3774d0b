"""Exact and approximate sample paths, random streams and parallel runs."""
