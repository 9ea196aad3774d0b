"""Solving the ODE: solvers, events, switches in time and the log domain."""
