"""Check the multiscale method on BioModels entries, and print the figures.

python scripts/stiff_models.py [accuracy] [large]

accuracy  The multiscale method against exact runs, on oscillating entries where both are possible.
large     The same against theory at a very large size, on entries too stiff for exact runs.
"""

import argparse
import math
from concurrent.futures import ProcessPoolExecutor

import suite_cases

import sbmlosc

BUDGET = 20
TOLERANCES = {"period": 0.03, "distance": 0.10, "quality_factor": 0.30}
# All that oscillate with 5e4 to 8e5 jumps a cycle; and twelve of those with over 1e7.
FEASIBLE = (
    *(3, 8, 21, 35, 39, 42, 45, 47, 99, 111, 114, 168, 170, 206, 216, 224),
    *(225, 236, 239, 242, 249, 296, 329, 354, 440, 539, 651, 710, 719, 720, 729, 878),
    *(900, 932, 941, 942, 944, 965, 1038, 1043, 1053),
)
TOO_STIFF = (5, 110, 143, 443, 446, 489, 726, 732, 845, 872, 912, 953)


def _compared(found, truth):
    """For each figure that `truth` has: its relative error, and whether the intervals meet."""
    row, parts = {}, []
    for name, (value, error) in truth.items():
        if value is not None:
            mean, width = ((found or {}).get(key) or math.nan for key in (name, f"{name}_error"))
            covered = abs(mean - value) <= math.hypot(width, error or 0.0)
            row[name] = mean / value - 1, covered, (error or 0.0) / value
            parts.append(f"{name} {mean:.4g} ± {width:.2g} against {value:.4g} ± {error or 0:.2g}")
    return row | {"text": "; ".join(parts)}


def accuracy(file):
    model = sbmlosc.load(file)
    theory, method = model.analyse(theory_only=True), model.simulate([0.0]).method
    model = model.with_size(theory.size)
    exact, found = (
        model.analyse(pair=theory.pair, seed=seed, budget=budget, workers=1, method=each).estimates[
            "sampled"
        ]
        for each, seed, budget in ((method, 1, 2 * BUDGET), ("multiscale", 2, BUDGET))
    )
    if exact is None:
        return {"text": "no exact runs"}
    return _compared(found, {name: (exact[name], exact[f"{name}_error"]) for name in TOLERANCES})


def large(file):
    model = sbmlosc.load(file)
    model = model.with_size(1e3 * model.analyse(theory_only=True).size)
    analysis = model.analyse(seed=1, budget=BUDGET, workers=1)
    theory = analysis.estimates["limit_cycle"] or analysis.estimates["linear_noise"]
    return _compared(
        analysis.estimates["sampled"], {name: (theory[name], 0.0) for name in TOLERANCES}
    )


def comparison_totals(rows):
    for name, tolerance in TOLERANCES.items():
        found = [row[name] for row in rows if name in row]
        close = [abs(gap) <= tolerance for gap, _, _ in found]
        sharp = [abs(gap) <= tolerance for gap, _, doubt in found if doubt <= tolerance]
        print(
            f"{name}: of {len(found)}, {sum(close)} within {100 * tolerance:g} % and "
            f"{sum(each[1] for each in found)} covered; of the {len(sharp)} whose truth is known to "
            f"{100 * tolerance:g} %, {sum(sharp)} within that"
        )


def attempt(check, file):
    try:
        return check(file)
    except Exception as error:
        return {"text": f"FAILED with {error!r}"}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="default: all")
    parser.add_argument("--data", help="the folder with the entries (default: ../shared)")
    parser.add_argument("--only", nargs="*", type=int, help="numbers of entries")
    parser.add_argument("--stride", type=int, default=1, help="take every so many")
    parser.add_argument("--first", type=int, default=0, help="the entry to start from")
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    folder = suite_cases.data_folder(options.data) / "biomodels"
    files = {int(file.stem[-4:]): file for file in sorted(folder.glob("*.xml"))}
    parts = {
        "accuracy": (accuracy, FEASIBLE, comparison_totals),
        "large": (large, TOO_STIFF, comparison_totals),
    }
    for part in options.parts or parts:
        check, numbers, totals = parts[part]
        chosen = [files[each] for each in options.only or numbers][options.first :: options.stride]
        rows = []
        with ProcessPoolExecutor(options.workers) as pool:
            for file, row in zip(
                chosen, pool.map(attempt, [check] * len(chosen), chosen), strict=True
            ):
                rows.append(row)
                if row["text"]:
                    print(f"  {file.stem}: {row['text']}"[:400], flush=True)
        totals(rows)


if __name__ == "__main__":
    main()
