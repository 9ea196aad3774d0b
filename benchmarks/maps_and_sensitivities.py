"""Time a 50 by 50 map, and all sensitivities against one search for the cycle.

    python benchmarks/maps_and_sensitivities.py [--entries 20]

Each entry is loaded afresh for each timing, and the time for `sensitivity` includes its own search.
"""

import argparse
import json
import os
import time
from pathlib import Path

import numpy as np

import sbmlosc

DATA = Path(os.environ.get("SBMLOSC_DATA", Path(__file__).parents[2] / "shared"))


def time_map():
    b, a = np.linspace(100, 400, 50), np.linspace(50, 150, 50)
    sbmlosc.scan("brusselator", "b", [150, 250], against=("a", [100]))
    started = time.perf_counter()
    found = sbmlosc.scan("brusselator", "b", b, against=("a", a), workers=2)
    seconds = time.perf_counter() - started
    beyond = found["value"] > 100 + found["against"] ** 2 / 100
    wrong = np.sum((found["verdict"] == "limit-cycle") != beyond)
    gap = max(abs(each.value / (100 + each.against**2 / 100) - 1) for each in found.hopf_points)
    print(
        f"The map took {seconds:.1f} s. {wrong} of {len(beyond)} verdicts are on the wrong side of "
        f"b = V + a²/V, and the {len(found.hopf_points)} Hopf points are within {gap:.0e} of it."
    )


def least_seconds(call, path):
    times = []
    for _ in range(2):
        model = sbmlosc.load(path)
        started = time.perf_counter()
        call(model)
        times.append(time.perf_counter() - started)
    return min(times)


def time_sensitivities(entries):
    reference, ratios = json.loads((DATA / "biomodels-reference.json").read_text()), []
    for name in [name for name, entry in reference.items() if entry.get("period")][:entries]:
        path = DATA / f"biomodels/{name}.xml"
        search, whole = (least_seconds(c, path) for c in (sbmlosc.limit_cycle, sbmlosc.sensitivity))
        ratios.append(whole / search)
        count = len(sbmlosc.load(path).parameters)
        print(
            f"{name}  {count:3} parameters  search {search:5.2f} s  all {whole:5.2f} s  {ratios[-1]:4.1f}"
        )
    print(f"In cycle searches: median {np.median(ratios):.1f}, most {max(ratios):.1f}.")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--entries", type=int, default=20)
    options = parser.parse_args()
    time_map()
    time_sensitivities(options.entries)
