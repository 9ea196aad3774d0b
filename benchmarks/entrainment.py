"""Time a 1:1 tongue at 20 strengths for a clock of ten species, beside brute force by libRoadRunner.

    python benchmarks/entrainment.py [--shape square]

Both are timed from the file's text on, in processor seconds, once the imports and compiled code are in.
The brute force needs long runs at a tight tolerance where a period doubles. It stops at
steps of 0.3 %, and starts each strength from the middle of the last range.
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np

import sbmlosc

sys.path.insert(0, str(Path(__file__).parents[1] / "scripts"))
from driven_clocks import CLOCKS, BruteForce, entry

STRENGTHS = np.linspace(0.025, 0.5, 20)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--shape", default="square", choices=["sine", "square"])
    shape, (number, values, parameter) = parser.parse_args().shape, CLOCKS["Drosophila"]
    text = entry(number).read_text("utf-8")
    for _ in range(2):
        started = time.process_time()
        model = sbmlosc.load(text).with_values(values)
        found = model.entrainment(parameter, periods=[], strengths=STRENGTHS, shape=shape)
        ours, seconds = [*map(found.range, STRENGTHS)], time.process_time() - started

    started, ranges = time.process_time(), [[found.free_period]]
    brute = BruteForce(text, values, parameter, shape)
    for strength in STRENGTHS:
        ranges.append(brute.ends(strength, np.mean(ranges[-1]), 3e-3))
    theirs, gaps = time.process_time() - started, np.abs(np.divide(ours, ranges[1:]) - 1)
    print(
        f"sbmlosc took {seconds:.2f} s and brute force {theirs:.1f} s, which is {theirs / seconds:.0f} "
        f"times as long. The edges differ by {np.median(gaps):.2%} in the median, "
        f"and {gaps.max():.2%} at most."
    )


if __name__ == "__main__":
    main()
