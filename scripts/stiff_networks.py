"""Set the multiscale method's mean counts beside exact ones in random networks, and print the figures.

python scripts/stiff_networks.py [--first 1000] [--count 300]

Each network has three to six species of up to 1,000 individuals, and a few much faster reactions.
"""

import argparse
import sys
from concurrent.futures import ProcessPoolExecutor
from pathlib import Path

import numpy as np

sys.path.insert(0, str(Path(__file__).parents[1] / "tests"))
from models import codes, network

TIMES, RUNS, MOST_JUMPS = np.linspace(5, 20, 4), 256, 1e6


def random_network(seed):
    random = np.random.default_rng(seed)
    levels = {f"X{i}": 10 ** random.uniform(-0.3, 3) for i in range(random.integers(3, 7))}
    laws = []
    for name, level in levels.items():
        rate = 10 ** random.uniform(-1, 0.5)
        laws += [f"-> {name}; {rate * level}", f"{name} -> ; {rate}*{name}"]
    for _ in range(random.integers(2, 6)):
        a, b, c = random.choice(list(levels), 3, replace=False)
        flux = min(levels[each] for each in (a, b, c)) * 10 ** random.uniform(0, 3)
        x, y, z = (f"({each}/{levels[each]})" for each in (a, b, c))
        kinds = [
            [f"{a} -> {b}; {flux}*{x}", f"{b} -> {a}; {flux}*{y}"],
            [f"{a} + {b} -> {c}; {flux}*{x}*{y}", f"{c} -> {a} + {b}; {flux}*{z}"],
            # An exchange with each loss and gain as a reaction of its own, which makes bursts.
            [
                f"{change}; {flux}*{law}"
                for change, law in ((f"{a} ->", x), (f"-> {b}", x), (f"{b} ->", y), (f"-> {a}", y))
            ],
            [f"{a} -> {b}; {flux / 10}*{z}*{x}/(1 + {x})"],
            [f"-> {a}; {3 * levels[a]}/(1 + {y}^2)"],
        ]
        laws += kinds[random.integers(len(kinds))]
    return network({name: round(level) for name, level in levels.items()}, *laws).with_size(1)


def worst_gap(seed):
    """The largest relative gap that is beyond chance, and whether a note warns of a bias."""
    model = random_network(seed)
    found = model.simulate(TIMES, runs=RUNS, seed=1, method="multiscale", workers=1)
    if found.events.mean() > MOST_JUMPS:
        return None
    exact = model.simulate(TIMES, runs=RUNS, seed=2, workers=1)
    ours, theirs = (each._states.mean(axis=1) for each in (found, exact))
    gaps = np.abs(ours.mean(axis=0) - theirs.mean(axis=0))
    doubts = 4.5 * np.sqrt((ours.var(axis=0) + theirs.var(axis=0)) / RUNS)
    shares = gaps / np.maximum(theirs.mean(axis=0), 1 / RUNS) * (gaps > doubts)
    return seed, shares.max(), any(code.startswith("bias") for code in codes(found))


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--first", type=int, default=1000, help="the first network's seed")
    parser.add_argument("--count", type=int, default=300)
    options = parser.parse_args()
    with ProcessPoolExecutor() as pool:
        seeds = range(options.first, options.first + options.count)
        rows = list(filter(None, pool.map(worst_gap, seeds)))
    print(f"Of {len(rows)} networks, {sum(row[2] for row in rows)} have a note on their bias.")
    for seed, gap, is_noted in rows:
        if gap > 0.1:
            print(f"  {seed}: a mean is {100 * gap:.0f} % off{', with no note' * (not is_noted)}")


if __name__ == "__main__":
    main()
