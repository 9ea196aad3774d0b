"""Drift, the polar ODE, sampled averages, spectra and the verdict."""
