"""Time and memory of `analyse_trajectories` on a file with one column for each cell.

python benchmarks/measured_series.py [CELLS [POINTS]]

Half of the cells oscillate, with period 24 and Q = 10. The others are red noise.
"""

import resource
import sys
import tempfile
import time
from pathlib import Path

import numpy as np
import scipy.signal

import sbmlosc


def main(cells=500, points=300):
    random = np.random.default_rng(0)
    speed, shape = 2 * np.pi / 24, (cells, points)
    values = scipy.signal.lfilter([0.3], [1, -0.8], random.normal(size=shape))
    values += random.normal(0, 0.3, shape)
    phases = random.normal(speed, np.sqrt(speed / 10), shape).cumsum(axis=1)
    values[::2] += np.sin(phases + random.uniform(0, 2 * np.pi, (cells, 1)))[::2]
    # Compiles the kernels, if they are not in the cache.
    sbmlosc.analyse_trajectories({"x": values[0, :100]}, time_step=1)
    with tempfile.TemporaryDirectory() as folder:
        path = Path(folder) / "cells.csv"
        header = ",".join(["time", *(f"cell {number}" for number in range(cells))])
        np.savetxt(path, np.vstack([np.arange(points), values]).T, "%.4f", ",", header=header)
        before = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        wall, cpu = time.perf_counter(), time.process_time()
        result = sbmlosc.analyse_trajectories(path)
        wall, cpu = time.perf_counter() - wall, time.process_time() - cpu
    added = (resource.getrusage(resource.RUSAGE_SELF).ru_maxrss - before) / 1024
    passed = [row.oscillates for row in result.series]
    print(
        f"{cells} cells of {points} points: {cpu:.1f} s of CPU, {wall:.1f} s in all, {added:.0f} MB more"
    )
    print(f"{sum(passed[::2])} rhythmic cells and {sum(passed[1::2])} others passed")
    print(f"Period {result.period}, quality factor {result.quality_factor}")


if __name__ == "__main__":
    main(*map(int, sys.argv[1:]))
