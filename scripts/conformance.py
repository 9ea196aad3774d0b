"""Check sbmlosc against the SBML Test Suite and the BioModels reference, and print the figures.

python scripts/conformance.py [semantic] [stochastic] [trajectories] [fixed-points] [periods] [channels]
"""

import argparse
import collections
import time
from concurrent.futures import ProcessPoolExecutor

import numpy as np
import suite_cases

import sbmlosc

# The suite's README: a correct simulator fails 0 or 1 points of a case, and 2 or 3 call for a
# repeat. Points of one case share their runs, so a chance miss takes its neighbours with it.
ALLOWED_MISSES = 1
SEEDS = (1, 2, 3)


def semantic(file):
    case = suite_cases.Case(file.parent)
    if not case.in_scope:
        try:
            sbmlosc.load(file)
        except sbmlosc.UnsupportedError:
            return "out of scope, refused by name", None
    failure = suite_cases.semantic_failure(case, file)
    outcome = "FAILED" if failure else "passed"
    return outcome if case.in_scope else f"tagged out of scope, yet loads and {outcome}", failure


def stochastic(file):
    tries = []
    for seed in SEEDS:
        tries.append(
            suite_cases.stochastic_misses(suite_cases.Case(file.parent), file, 10_000, seed)
        )
        if max(tries[-1][:2]) <= ALLOWED_MISSES:
            break
    detail = f"(Z misses, Y misses, points) for each seed: {tries}"
    if max(tries[-1][:2]) > ALLOWED_MISSES:
        return "FAILED", detail
    return ("passed", None) if len(tries) == 1 else ("passed when repeated", detail)


def trajectories(file, known):
    try:
        model = sbmlosc.load(file)
    except sbmlosc.UnsupportedError as error:
        return "refused by name" + " despite a reference" * ("trajectory" in known), str(error)
    if "trajectory" not in known:
        return "loads, no reference", None
    failure = suite_cases.trajectory_failure(model, known["trajectory"])
    return "FAILED" if failure else "matches", failure


def fixed_points(file, known):
    peers = known.get("copasi_steady") or known.get("roadrunner_steady")
    try:
        found = sbmlosc.fixed_points(sbmlosc.load(file).with_size(1))
    except sbmlosc.UnsupportedError as error:
        return ("MISSED", str(error)) if peers else ("refused by name", None)
    if peers:
        return ("found, as did a peer", None) if found else ("MISSED", "none found")
    return "found, where no peer did" if found else "none, nor did a peer", None


def periods(file, known):
    if "period" not in known:
        return None, None
    cycle = sbmlosc.limit_cycle(sbmlosc.load(file).with_size(1))
    if cycle is not None and abs(cycle.period / known["period"] - 1) <= 0.005:
        return "found", None
    return "MISSED", f"expected {known['period']}, got {cycle and cycle.period}"


def channels(file, _):
    try:
        error = suite_cases.channel_error(
            sbmlosc.load(file, infer_reactions=True), np.random.default_rng(0)
        )
    except sbmlosc.UnsupportedError as refusal:
        return "refused by name", str(refusal) if "stoichiometry" in str(refusal) else None
    return ("sum to the ODE", None) if error < 1e-9 else ("FAILED", f"relative error {error:.3g}")


def attempt(check, *arguments):
    started = time.perf_counter()
    try:
        outcome, detail = check(*arguments)
    except Exception as error:
        outcome, detail = "FAILED" if isinstance(error, sbmlosc.Error) else "CRASHED", repr(error)
    return outcome, detail, time.perf_counter() - started


def main():
    suite = {"semantic": semantic, "stochastic": stochastic}
    entries = {
        "trajectories": trajectories,
        "fixed-points": fixed_points,
        "periods": periods,
        "channels": channels,
    }
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="default: all")
    parser.add_argument("--data", help="the folder with both collections (default: ../shared)")
    parser.add_argument("--only", nargs="*", default=[""], help="parts of file names")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    data = suite_cases.data_folder(options.data)
    if not (data / "biomodels").is_dir():
        print(f"Skipped: no reference data in {data}.")
        return
    known = suite_cases.reference(data)
    for part in options.parts or [*suite, *entries]:
        if part in suite:
            jobs = [
                (suite[part], file) for case in suite_cases.cases(data, part) for file in case.files
            ]
        else:
            jobs = [
                (entries[part], f, known.get(f.stem, {}))
                for f in sorted(data.glob("biomodels/*.xml"))
            ]
        jobs = [job for job in jobs if any(text in job[1].name for text in options.only)]
        totals = collections.Counter()
        with ProcessPoolExecutor(options.workers) as pool:
            results = pool.map(attempt, *zip(*jobs, strict=True))
            for job, (outcome, detail, seconds) in zip(jobs, results, strict=True):
                totals[outcome] += 1
                if detail or seconds > 10:
                    print(
                        f"  {job[1].name}: {outcome} ({seconds:.0f} s). {detail or ''}"[:300],
                        flush=True,
                    )
        print(
            f"{part}: "
            + "; ".join(f"{n} {outcome}" for outcome, n in totals.most_common() if outcome)
        )


if __name__ == "__main__":
    main()
