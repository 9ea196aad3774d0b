"""sbmlosc beside rebop, libRoadRunner, COPASI and bngsim, and beside itself. Needs the extra `peers`.

    python benchmarks/speed.py [part ...]

The parts are ensembles, tracking, path, entries, unsteady, memory, sparse, crossover and workers.

Every peer first makes a few runs; the fastest then makes as many as sbmlosc. Its final counts are
compared with ours, to check that both simulated the same process.
"""

import argparse
import importlib.metadata
import multiprocessing
import os
import platform
import resource
import sys
import tempfile
import time
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace
from unittest import mock

os.environ.update(OPENBLAS_NUM_THREADS="1", OMP_NUM_THREADS="1")

import cases
import numpy as np
import peers

import sbmlosc
from sbmlosc.attractors._size_rule import sized
from sbmlosc.codegen import _kernels
from sbmlosc.stochastic._batch import run_batch
from sbmlosc.stochastic._job import Job

RUNS, POINTS = 256, 201
_SCREENING_LIMIT = 30


def timed(work, repeats=3):
    """The median time, and the last result."""
    seconds = []
    for _ in range(repeats):
        started = time.perf_counter()
        result = work()
        seconds.append(time.perf_counter() - started)
    return float(np.median(seconds)), result


def cold_start(sbml, runs):
    """Seconds to load the peers' SBML and compile for it, with the package's own kernels ready."""
    for method in ("direct", "rejection", "thinning"):
        sbmlosc.simulate("decay", [0.0], method=method)
    sbmlosc.load(cases.DOSE.sbml()).simulate([0.0])
    with (
        tempfile.TemporaryDirectory() as cache,
        mock.patch.dict(os.environ, SBMLOSC_CACHE=cache),
        mock.patch.dict(_kernels._loaded, clear=True),
    ):
        return timed(lambda: sbmlosc.load(sbml).simulate([0.0], runs=runs, workers=1), 1)[0]


def compare(title, model, process, end, runs, points=POINTS, rivals=None):
    """Prints a row, and returns the ratio and our nanoseconds an event.

    Of a list of `rivals`, those that fail or are ten times slower than the best are removed.
    """
    times, sbml = np.linspace(0, end, points), process.sbml()
    start_up = cold_start(sbml, runs)
    model.simulate([0.0], runs=runs, workers=1)
    seconds, ours = timed(lambda: model.simulate(times, runs=runs, seed=1, workers=1))
    events, few = ours.events.mean(), max(1, runs // 64)
    few = runs if rivals and len(rivals) == 1 else few
    screened = {
        name: peers.measure(
            name,
            process,
            sbml,
            times,
            few,
            _SCREENING_LIMIT if len(rivals or peers.PEERS) > 1 else 600,
        )
        for name in rivals or peers.PEERS
    }
    speeds = {name: result[1] for name, result in screened.items() if not isinstance(result, str)}
    if rivals:
        rivals[:] = [name for name in speeds if speeds[name] < 10 * min(speeds.values())]
    for best in sorted(speeds, key=speeds.get):
        result = (
            screened[best] if few == runs else peers.measure(best, process, sbml, times, runs, 600)
        )
        if isinstance(result, str):
            screened[best] = result
            continue
        their_start_up, per_run, finals = result
        gap = _largest_gap(model, end, finals, ours if runs >= RUNS else None)
        if gap < 5:
            break
        screened[best] = f"simulated another process (z = {gap:.1f})"
    else:
        print(f"| {title} | no peer simulated this process: {screened} |")
        return np.nan, 1e9 * seconds / runs / events
    ratio, cost = per_run * runs / seconds, 1e9 * seconds / runs / events
    print(
        f"| {title} | {events:,.0f} | {cost:.2f} ({ours.method}) | {start_up:.2f} | {best} | "
        f"{1e9 * per_run / events:.1f} | {their_start_up:.2f} | {gap:.1f} | **{ratio:.1f}** |"
    )
    others = (
        f"{n} {r if isinstance(r, str) else format(1e9 * r[1] / events, '.0f')}"
        for n, r in screened.items()
    )
    print(f"    screening, ns an event: {'; '.join(others)}", flush=True)
    return ratio, cost


def _largest_gap(model, end, finals, ours):
    """The largest z-score between the peer's mean final counts and ours."""
    ours = ours or model.simulate([end], runs=32, seed=2)
    mine = ours._states[:, -1, : finals.shape[1]]
    spread = np.maximum(mine.var(axis=0, ddof=1), finals.var(axis=0)) * (
        1 / len(mine) + 1 / len(finals)
    )
    return float(
        (
            np.abs(mine.mean(axis=0) - finals.mean(axis=0)) / np.sqrt(spread + 1 / len(finals) ** 2)
        ).max()
    )


def _header(title):
    print(
        f"\n{title}\n| Model | Events a run | ns an event | Start-up, s | Fastest peer | Its ns | "
        "Its start-up | z | Ratio |"
    )


def ensembles():
    _header(f"Ensembles: {RUNS} runs, {POINTS} times, one core")
    for name, model, end, _ in cases.three_models():
        compare(name, model, cases.flattened(model), end, RUNS)


def path():
    _header("One long path")
    for name, model, end, _ in cases.three_models():
        compare(name, model, cases.flattened(model), 15 * end, 1)


def entries():
    _header("Twenty BioModels entries")
    ratios = [
        compare(name, model, cases.flattened(model), end, RUNS)[0]
        for name, model, end in cases.entries(20)
    ]
    if ratios:
        print(
            f"Geometric mean {np.exp(np.nanmean(np.log(ratios))):.1f}, least "
            f"{np.nanmin(ratios):.1f}"
        )


def _is_exact(name, probe, mean):
    result = peers.measure(name, probe, probe.sbml(), np.array([0.0, 1.0]), 200, _SCREENING_LIMIT)
    # Neither probe's variance exceeds its mean.
    return not isinstance(result, str) and abs(result[2].mean() - mean) < 5 * np.sqrt(mean / 200)


def unsteady():
    _header(f"Time and events: {RUNS} runs, {POINTS} times, one core")
    for name, process, end, probe, mean in cases.unsteady_models():
        compare(name, sbmlosc.load(process.sbml()), process, end, RUNS)
        exact = [peer for peer in peers.PEERS if _is_exact(peer, probe, mean)]
        print(f"    right where jumps are few, too: {', '.join(exact) or 'no peer'}", flush=True)


def _peaks(sbml, end):
    """Events and the process's peak megabytes, after a short run and after a long one."""
    model, rows = sbmlosc.load(sbml), []
    for length in (end, 300 * end):
        runs = model.simulate(np.linspace(0, length, POINTS), runs=16, seed=1, workers=1)
        peak = resource.getrusage(resource.RUSAGE_SELF).ru_maxrss
        rows.append((runs.events.sum(), peak / 2 ** (20 if sys.platform == "darwin" else 10)))
    return rows


def memory():
    print("\nPeak memory of 16 runs\n| Model | Events | MB | Events | MB | Flat |")
    plain = cases.flattened(sbmlosc.load("epidemic"))
    for name, process, end, *_ in [("epidemic", plain, 5.0), *cases.unsteady_models()]:
        # A new process, or an earlier part's peak would hide any growth.
        with ProcessPoolExecutor(1, multiprocessing.get_context("forkserver")) as pool:
            (few, before), (many, after) = pool.submit(_peaks, process.sbml(), end).result()
        flat = "yes" if after < 1.02 * before else "NO"
        print(f"| {name} | {few:.1e} | {before:.0f} | {many:.1e} | {after:.0f} | {flat} |")


def _sparse_case(reactions):
    process = cases.sparse_network(reactions)
    model = sbmlosc.load(process.sbml())
    rate = model.simulate([0.1], runs=1, seed=0, method="rejection").events[0] / 0.1
    return process, model, 3e5 / rate


def sparse():
    _header("Sparse networks: 16 runs, 11 times")
    costs, rejection, rivals = [], [], list(peers.PEERS)
    for reactions in (100, 1000, 10_000):
        process, model, end = _sparse_case(reactions)
        costs.append(compare(f"{reactions} reactions", model, process, end, 16, 11, rivals)[1])
        rejection.append(_cost(model, end, 16, "rejection"))
    print(
        f"Growth in cost: {max(costs) / min(costs):.1f} with auto, "
        f"{max(rejection) / min(rejection):.1f} with rejection alone"
    )


def _cost(model, end, runs, method):
    model.simulate([0.0], runs=runs, method=method, workers=1)
    seconds, result = timed(
        lambda: model.simulate([end], runs=runs, seed=1, method=method, workers=1)
    )
    return 1e9 * seconds / result.events.sum()


def crossover():
    print(
        "\nns an event on sparse networks\n| Reactions | direct, 16 runs | direct, 1 run | "
        "rejection |"
    )
    for reactions in (24, 48, 100, 200, 400):
        _, model, end = _sparse_case(reactions)
        costs = (
            _cost(model, end, runs, method)
            for runs, method in ((16, "direct"), (1, "direct"), (4, "rejection"))
        )
        print(f"| {reactions} | " + " | ".join(f"{cost:.0f}" for cost in costs) + " |")


def tracking():
    print("\nCost with distance and angle, over the plain cost")
    for name, model, end, pair in cases.three_models():
        system = sized(model._system)
        positions = tuple(system.network.index[each] for each in pair)
        reference = np.array([[model.fixed_points()[0].counts[each] for each in pair]])
        plain = Job(
            system, np.linspace(0, end, POINTS), 1, "direct", tuple(range(len(system.state)))
        )
        costs = []
        for job in (plain, replace(plain, pairs=(positions,), references=reference)):
            run_batch(job, range(16))
            costs.append(timed(lambda job=job: run_batch(job, range(RUNS)))[0])
        print(f"| {name} | {costs[1] / costs[0]:.2f} |")


def workers():
    print("\nTwo workers over one, 1,024 runs")
    for name, model, end, _ in cases.three_models():
        times = np.linspace(0, end, POINTS)
        (one, first), (two, second) = (
            timed(
                lambda n=n, model=model, times=times: model.simulate(
                    times, runs=1024, seed=1, workers=n
                )
            )
            for n in (1, 2)
        )
        print(
            f"| {name} | {one / two:.2f} | "
            f"{'identical' if np.array_equal(first._states, second._states) else 'DIFFERENT'} |"
        )


def main():
    parts = {
        each.__name__: each
        for each in (
            ensembles,
            tracking,
            path,
            entries,
            unsteady,
            memory,
            sparse,
            crossover,
            workers,
        )
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="default: all")
    chosen = parser.parse_args().parts or parts
    print(
        f"{platform.machine()}, {os.cpu_count()} cores, {64 * _kernels.register_lanes()}-bit vectors, "
        f"Python {platform.python_version()}, rebop {importlib.metadata.version('rebop')}"
    )
    for name in chosen:
        parts[name]()


if __name__ == "__main__":
    main()
