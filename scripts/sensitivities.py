"""Compare the sensitivities with finite differences, on the BioModels entries that have a cycle.

    python scripts/sensitivities.py [--entries 20] [--parameters 8] [ID ...]

A gap is a share of the sensitivity, or of a tenth of the model's largest if that is more, since the
differences themselves are good only to about 1e-3.
"""

import argparse
import json
import math
import os
from pathlib import Path

import numpy as np

import sbmlosc

DATA = Path(os.environ.get("SBMLOSC_DATA", Path(__file__).parents[2] / "shared"))


def cycling_entries():
    reference = json.loads((DATA / "biomodels-reference.json").read_text())
    return [name for name, entry in reference.items() if entry.get("period")]


def differences(model, name):
    """d ln y / d ln p of the period and Q. The step shrinks until its two sides agree."""
    value, model = model.values[name], model.with_size(model.size)

    def logarithms(changed):
        cycle = changed.limit_cycle()
        return np.log([cycle.period, cycle.quality_factor or np.nan] if cycle else [np.nan] * 2)

    middle = logarithms(model)
    for step in (5e-3, 1e-3, 2e-4):
        ahead, behind = (
            logarithms(model.with_values({name: value * math.exp(each)})) - middle
            for each in (step, -step)
        )
        is_bent = np.abs(ahead + behind) > 0.03 * np.abs(ahead - behind) + 1e-4
        if np.isfinite(ahead[0] + behind[0]) and not is_bent.any():
            break
    return (ahead - behind) / (2 * step)


def gaps(model, found, most):
    """The worst for the period and for Q, over the leading parameters and a spread of the others."""
    ranked = sorted(found.period, key=lambda name: -abs(found.period[name] or 0))
    others = ranked[most // 2 :]
    names = ranked[: most // 2] + others[:: max(1, math.ceil(2 * len(others) / most))]
    ours = np.array([(found.period[n], found.quality_factor.get(n)) for n in names], dtype=float)
    truth = np.array([differences(model, name) for name in names])
    scale = np.maximum(np.abs(truth), 0.1 * np.fmax.reduce(np.abs(truth)))
    return np.fmax.reduce(np.abs(ours - truth) / scale), len(names)


def main():
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("ids", nargs="*")
    parser.add_argument("--entries", type=int, help="How many, from the first. The default is all.")
    parser.add_argument("--parameters", type=int, default=8, help="How many to check in each.")
    options = parser.parse_args()
    worst = []
    for name in options.ids or cycling_entries()[: options.entries]:
        model = sbmlosc.load(DATA / f"biomodels/{name}.xml")
        found = model.sensitivity()
        if not found.period or model.limit_cycle() is None:
            print(f"{name}  left out: {found.evidence}")
            continue
        (period, quality), count = gaps(model, found, options.parameters)
        by_adjoint = not any(note.code == "finite-differences" for note in found.notes)
        worst += [np.fmax(period, quality)] * by_adjoint
        print(
            f"{name}  {count:3} of {len(found.period):3} parameters  period {100 * period:6.3f} %  "
            f"Q {100 * quality:6.3f} %{'' if by_adjoint else '  (not all by the adjoint)'}",
            flush=True,
        )
    print(f"{sum(each < 0.01 for each in worst)} of {len(worst)} by the adjoint are within 1 %.")


if __name__ == "__main__":
    main()
