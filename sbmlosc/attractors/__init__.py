"""Where the ODE ends up: the long run, fixed points, cycles and Hopf points."""
