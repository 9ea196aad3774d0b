"""Averages over runs: planning, replications, warm-up and spectra."""
