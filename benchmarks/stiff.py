"""The multiscale method's speed. The part `peers` needs the extra `peers`.

    python benchmarks/stiff.py [rates] [peers]

rates  The time of one analysis as the fast rates of three stiff Brusselators grow.
peers  The time for a cycle of nine stiff entries, beside the peers' exact and approximate methods.
"""

import argparse
import os
import sys
import time
from pathlib import Path

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import cases
import numpy as np
import peers

import sbmlosc

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from models import network

BRUSSELATOR = "X -> Y; 1.5*X", "X -> ; X", "2 X + Y -> 3 X; X^2*Y/1e4"
SWITCH = "On -> Off; k*On", "Off -> On; k*Off"
BUFFER = "Y -> B; k*Y", "B -> Y; k*B", "2 X + B -> 3 X; X^2*B/1e4"
STIFF = {
    "switch": ({"On": 1, "Off": 0}, *SWITCH, "-> X; 200*On"),
    "pairs": ({"On": 2, "Off": 1}, *SWITCH, "-> X; 100*On*(On - 1)/1.5"),
    "buffer": ({"B": 0}, *BUFFER, "-> X; 100"),
}
# Oscillators with over 1e7 jumps a cycle, that survive, and whose laws every peer can read.
ENTRIES = (5, 93, 143, 407, 443, 489, 726, 732, 872)
EXACT = ("COPASI direct", "bngsim")
APPROXIMATE = {
    **{
        f"COPASI {name}": (peers.copasi, {"method": name})
        for name in ("hybridlsoda", "hybrid", "tauleap", "adaptivesa")
    },
    **{
        f"bngsim psa {level}": (peers.bngsim, {"method": "psa", "poplevel": level})
        for level in (100, 10_000)
    },
}
# Here, so that the process in which a peer runs knows them too.
peers.PEERS |= APPROXIMATE
RUNS, PEER_RUNS, LIMIT = 256, 16, 8


def rates():
    print("\n| Model | Fast rate | Runs | Period | Distance | ms a run |")
    for name, (start, *reactions) in STIFF.items():
        costs = []
        for rate in (1e5, 1e5, 1e7, 1e9):
            model = network({"X": 100, "Y": 150} | start, *BRUSSELATOR, *reactions, k=rate)
            about = {"X": 100, "Y": 75 if name == "buffer" else 150}
            started = time.perf_counter()
            found = model.sample_oscillation(
                pair=("X", "Y"), about=about, seed=1, workers=1, method="multiscale", horizon=300
            )
            costs.append(1e3 * (time.perf_counter() - started) / found.runs)
            # The first call is there to compile.
            if len(costs) > 1:
                figures = found.runs, found.period, found.distance, f"{costs[-1]:.1f}"
                print(f"| {name} | {rate:.0e} |", *(f"{each} |" for each in figures))
        print(f"{name}: slowest over fastest {max(costs[1:]) / min(costs[1:]):.2f}", flush=True)


def _on_attractor(number):
    """The entry's process from where a run has got to, and its period."""
    model = sbmlosc.load(cases.BIOMODELS / f"BIOMD{number:010}.xml")
    period, process = model.analyse(theory_only=True).period, cases.flattened(model)
    late = model.simulate([10 * period], seed=1, method="multiscale")._states[0, 0]
    process.start = {name: round(count) for name, count in zip(process.start, late, strict=True)}
    return process, period


def _agrees(theirs, ours):
    """For nine in ten populations: the mean within chance, and the spread within a factor of 2."""
    ours, theirs = (each[:, ours.mean(axis=0) > 10] for each in (ours, theirs))
    spread = ours.std(axis=0) + 0.5
    shifts = np.abs(theirs.mean(axis=0) - ours.mean(axis=0)) / spread * np.sqrt(len(theirs))
    ratios = (theirs.std(axis=0, ddof=1) + 0.5) / spread
    return np.mean((shifts < 5) & (ratios > 0.5) & (ratios < 2)) >= 0.9


def _exact_seconds(process, sbml, period, jumps):
    """For one cycle, from the cost of a million jumps."""
    times = np.linspace(0, period * min(1e6 / jumps, 1), 3)
    done = sbmlosc.load(sbml).simulate(times, runs=4, seed=1).events.mean()
    found = {name: peers.measure(name, process, sbml, times, 1, 60) for name in EXACT}
    return {
        name: each[1] / done * jumps for name, each in found.items() if not isinstance(each, str)
    }


def against_peers():
    print(
        "\n| Entry | Jumps a cycle | ms a cycle | Fastest peer that agrees | Ratio | The others |"
    )
    for number in ENTRIES:
        try:
            process, period = _on_attractor(number)
        except sbmlosc.Error as error:
            print(f"| {number} | left out: {error} |")
            continue
        sbml, times = process.sbml(), np.linspace(0, period, 25)
        model = sbmlosc.load(sbml).with_size(1)
        for _ in range(2):
            started = time.perf_counter()
            ours = model.simulate(times, runs=RUNS, seed=1, workers=1, method="multiscale")
            seconds = (time.perf_counter() - started) / RUNS
        speeds, others = _exact_seconds(process, sbml, period, ours.events.mean()), []
        for name in APPROXIMATE:
            # One that takes longer is over a hundred times slower, whatever its accuracy.
            limit = LIMIT + 100 * seconds * (PEER_RUNS + 1)
            result = peers.measure(name, process, sbml, times, PEER_RUNS, limit)
            if isinstance(result, str):
                others.append(f"{name} {result[:12]}")
            elif _agrees(result[2], ours._states[:, -1, :50]):
                speeds[name] = result[1]
            else:
                others.append(f"{name} disagrees ({result[1] / seconds:.2g})")
        best = min(speeds, key=speeds.get)
        print(
            f"| {number} | {ours.events.mean():.0e} | {1e3 * seconds:.2f} | {best} | "
            f"{speeds[best] / seconds:.3g} | {'; '.join(others)} |",
            flush=True,
        )


def main():
    parts = {"rates": rates, "peers": against_peers}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="default: all")
    for name in parser.parse_args().parts or parts:
        parts[name]()


if __name__ == "__main__":
    main()
