"""Time a stationary solve of the master equation against scipy's spsolve on the same matrix.

    python benchmarks/master_equation.py [--states 200000] [--scales 1 10]

The model is an open chain of two species, whose stationary law is a product of Poisson laws, so the
error is known. Its mean is chosen so that the solver ends near the given number of states. Each
measurement has a process of its own, for its peak memory. The time of sbmlosc includes finding the
states, every smaller solve on the way and the error estimate; that of spsolve is one solve.
"""

import argparse
import multiprocessing
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np
import scipy.sparse
from scipy.sparse.csgraph import connected_components
from scipy.sparse.linalg import spsolve
from scipy.stats import poisson

import sbmlosc
from sbmlosc import master_equation

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from models import network

# The states that the default tolerance takes, for each unit of the mean.
STATES_PER_MEAN = 250


def chain(mean: int) -> sbmlosc.Model:
    return network({"X": mean, "Y": mean}, "-> X; k", "X -> Y; X", "Y -> ; Y", k=mean)


def measured(seconds: float, points: np.ndarray, law: np.ndarray, mean: int) -> tuple:
    peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
    gigabytes = peak / 1e9 * (1 if sys.platform == "darwin" else 1024)
    error = np.abs(law - poisson(mean).pmf(points).prod(axis=1)).sum()
    return len(law), seconds, gigabytes, error


def ours(mean: int, folder: Path) -> tuple:
    master_equation(chain(20)).stationary()
    model = chain(mean)
    began = time.perf_counter()
    law = master_equation(model, max_states=10**7).stationary()._law
    result = measured(time.perf_counter() - began, law.states.points, law.probabilities, mean)
    rates = law.states.matrix().tocsr()
    labels = connected_components(rates, connection="strong")[1]
    inner = labels == labels[0]
    scipy.sparse.save_npz(folder / "rates.npz", rates[inner][:, inner], False)
    np.save(folder / "points.npy", law.states.points[inner])
    return result


def scipys(mean: int, folder: Path) -> tuple:
    rates, points = scipy.sparse.load_npz(folder / "rates.npz"), np.load(folder / "points.npy")
    balance = (rates - scipy.sparse.diags_array(rates.sum(axis=1))).T.tocsc()
    # State 0, the mode, is fixed at 1.
    matrix, inflow = balance[1:, 1:], -balance[1:, [0]].toarray().ravel()
    began = time.perf_counter()
    law = np.append(1.0, spsolve(matrix, inflow))
    return measured(time.perf_counter() - began, points, law / law.sum(), mean)


def main() -> None:
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("--states", type=int, default=200_000)
    parser.add_argument("--scales", type=float, nargs="+", default=[1, 10])
    arguments = parser.parse_args()
    print(f"{'solver':10}{'states':>10}{'seconds':>10}{'peak GB':>10}{'error':>10}")
    for scale in arguments.scales:
        mean, times = max(1, round(scale * arguments.states / STATES_PER_MEAN)), []
        with tempfile.TemporaryDirectory() as folder:
            for name, solver in (("sbmlosc", ours), ("spsolve", scipys)):
                with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
                    states, seconds, peak, error = pool.submit(solver, mean, Path(folder)).result()
                print(f"{name:10}{states:10,}{seconds:10.2f}{peak:10.2f}{error:10.1g}", flush=True)
                times.append(seconds)
        print(f"sbmlosc takes {times[0] / times[1]:.2f} times as long as spsolve")


if __name__ == "__main__":
    main()
