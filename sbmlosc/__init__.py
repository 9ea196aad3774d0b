"""Stochastic oscillations of SBML models."""
