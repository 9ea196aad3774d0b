"""Run each simulation method, the ODE and an analysis once, and print what two machines can compare.

python scripts/every_method.py

Exact runs must give the same counts on any processor with fused multiply-add. The rest agree to rounding.
"""

import numpy as np

import sbmlosc

METHODS = (
    "direct",
    "rejection",
    "first-reaction",
    "thinning",
    "multiscale",
    "tau-leaping",
    "langevin",
)


def main():
    model, times = sbmlosc.load("brusselator"), np.linspace(0, 20, 5)
    print("ode", *(f"{x:.6g}" for x in model.integrate(times)["X"]), flush=True)
    for method in METHODS:
        runs = model.simulate(times, runs=16, seed=1, method=method)
        print(method, *(f"{x:.6g}" for x in runs.counts("X").sum(axis=0)), flush=True)
    print("delayed", sbmlosc.simulate("hes1", [0, 100], runs=4, seed=1).events.tolist(), flush=True)
    print("master equation", f"{sbmlosc.extinction('sis', 'I').mean_time:.6g}", flush=True)
    result = model.analyse(seed=1, budget=2)
    print("analyse", result.verdict, f"{result.period:.4g}", f"{result.quality_factor:.4g}")


if __name__ == "__main__":
    main()
