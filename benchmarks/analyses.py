"""The processor time of a default analysis of each example, beside that of an earlier commit.

    python benchmarks/analyses.py [COMMIT]

This needs the git history. The default is the last release. Each figure is the mean over some seeds,
on one core, with the code already compiled.
"""

import argparse
import json
import os
import subprocess
import sys
import tempfile
import time
from pathlib import Path

import numpy as np

import sbmlosc

ROOT, SEEDS = Path(__file__).parents[1], range(1, 5)
EXAMPLES = (
    "epidemic",
    "simple-epidemic",
    "repressilator",
    "brusselator",
    "hes1",
    "gene-expression",
    "gene-feedback",
)


def measure(name):
    """Seconds, runs, and the share of the analyses that converged."""
    rows = []
    for seed in (0, *SEEDS):
        started = time.process_time()
        runs = sbmlosc.analyse(name, seed=seed, workers=1).estimates["sampled"]
        rows.append((time.process_time() - started, runs["runs"], runs["converged"]))
    return np.mean(rows[1:], axis=0).tolist()


def measured_in(folder, name):
    command = [sys.executable, __file__, "--only", name]
    settings = os.environ | {"PYTHONPATH": str(folder)}
    return json.loads(subprocess.check_output(command, env=settings))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("commit", nargs="?", default="bdbcd0b")
    parser.add_argument(
        "--only", help="print the figures of this example, for the code on the path"
    )
    options = parser.parse_args()
    if options.only:
        print(json.dumps(measure(options.only)))
        return
    print("| Example | Seconds, runs and share converged, before | Now | Ratio of times |")
    with tempfile.TemporaryDirectory() as old:
        archive = subprocess.check_output(["git", "archive", options.commit], cwd=ROOT)
        subprocess.run(["tar", "-xC", old], input=archive, check=True)
        ratios = []
        for name in EXAMPLES:
            before, now = (measured_in(folder, name) for folder in (old, ROOT))
            cells = ("{:.2f}, {:.0f}, {:.2f}".format(*each) for each in (before, now))
            ratios.append(before[0] / now[0])
            print(f"| {name} | {' | '.join(cells)} | {ratios[-1]:.2f} |", flush=True)
    print(f"Geometric mean {np.exp(np.log(ratios).mean()):.2f}")


if __name__ == "__main__":
    main()
