"""Check the BioModels entries with delays against jitcdde, which needs a C compiler.

python scripts/delay_entries.py [FOLDER]
"""

import sys
import warnings

import numpy as np
import suite_cases
from jitcdde import jitcdde, t, y

import sbmlosc

TIMES = np.arange(1.0, 201.0)
# Each entry's ids, their constant past, and its equations written out with the file's values.
ENTRIES = {
    24: ({"M": 1, "P": 1}, [1 / (1 + y(1) ** 2) - 0.21 * y(0), y(0, t - 4) ** 3 - 0.21 * y(1)]),
    155: (
        {"x": 0, "y": 0.9, "S": 0},
        [
            0.9 * y(2) ** 4 / (1 + y(2) ** 4) - 1.4 * y(0) * y(1),
            y(0, t - 0.9) - 0.7 * y(1),
            0.9 - 2.7 * y(1) * y(2),
        ],
    ),
}


def by_jitcdde(past, equations):
    solver = jitcdde(equations, verbose=False)
    solver.constant_past([*past.values()])
    solver.set_integration_parameters(rtol=1e-11, atol=1e-13, first_step=1e-4, max_step=0.01)
    solver.adjust_diff(1e-9)
    return np.array([solver.integrate(time) for time in TIMES]).T


def main():
    warnings.simplefilter("ignore")
    folder = suite_cases.data_folder(*sys.argv[1:]) / "biomodels"
    for number, (past, equations) in ENTRIES.items():
        model = sbmlosc.load(folder / f"BIOMD{number:010}.xml")
        ours = model.integrate(TIMES, rtol=1e-10)
        gaps = [
            np.abs(ours[name] - theirs).max() / np.abs(theirs).max()
            for name, theirs in zip(past, by_jitcdde(past, equations), strict=True)
        ]
        print(f"{model.name}: within {max(gaps):.1g}; period {model.limit_cycle().period:.5g}")


if __name__ == "__main__":
    main()
