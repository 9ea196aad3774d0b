"""The processor time of one likelihood beside smfsb's particle filter, and of whole fits.

python benchmarks/likelihood.py [rival] [readings] [species]
"""

import argparse
import sys
import time
from pathlib import Path

import numpy as np

import sbmlosc

sys.path.append(str(Path(__file__).parents[1] / "scripts"))
import fits


def timed(work):
    begun = time.process_time()
    return work(), time.process_time() - begun


def one_likelihood(found, best=None):
    best = best or [each.mean for each in found.values.values()]
    count = 1 + int(0.5 / timed(lambda: found.likelihood(best))[1])
    return timed(lambda: [found.likelihood(best) for _ in range(count)])[1] / count


def rival():
    """On smfsb's own Lotka–Volterra data. The same filter, compiled, finds how many particles it needs."""
    import smfsb

    table, random = smfsb.data.lv_noise_10, np.random.default_rng(0)
    for count in range(10, 1000, 10):
        spread = np.std([fits.particle_filter(table[:, 1:], count, random) for _ in range(100)])
        if spread <= 1:
            break
    step = smfsb.models.lv([1, 0.005, 0.6]).step_gillespie()
    theirs = smfsb.pf_marginal_ll(
        count,
        lambda random, time, _: fits.PREY_AND_PREDATORS.astype(int),
        0,
        lambda random, x, time, gap, _: step(random, x, time, gap),
        lambda x, time, y, _: np.sum(-((y - x) ** 2) / 200 - np.log(200 * np.pi) / 2),
        table,
    )
    value, slow = timed(lambda: theirs(random, None))
    found = fits.lotka_volterra_fit(table[:, 1:], parameters=["k_A", "k_1", "k_2"])
    quick, ours = one_likelihood(found), found.likelihood([1, 0.005, 0.6])
    print(
        f"smfsb, with {count} particles for a deviation of {spread:.2f}: {value:.1f} in {slow:.1f} s"
    )
    print(
        f"sbmlosc: {ours:.1f} in {1e3 * quick:.2f} ms, which is {slow / quick:,.0f} times as fast"
    )


def loop(species):
    """Goodwin's: the last of a chain represses the first. Its period is about 4 at any length."""
    lines = [f"=> S1; v*k/(1 + S{species}^n)", f"S{species} => ; k*S{species}"]
    lines += [f"S{i} => S{i + 1}; k*S{i}" for i in range(1, species)]
    lines += [f"S{i} = 1" for i in range(1, species + 1)]
    values = f"v = 2; n = 4; k = {species / 2}"
    return sbmlosc.load("\n".join([*lines, values])).with_size(200)


def fitted(species, cells, count, **options):
    model, times = loop(species), 50 + 0.3 * np.arange(count)
    readings = model.simulate(times, runs=cells, seed=1)[f"S{species}"]
    readings = readings + np.random.default_rng(1).normal(0, 0.03, readings.shape)
    off = model.with_values({"v": 2.6, "n": 2.8, "k": 0.65 * species}).with_size(2000)
    options |= {"times": times, "start": "settled", "seed": 1, "workers": 1}
    return timed(lambda: off.fit({f"S{species}": readings}, **options))


def readings():
    for count in (1_000, 10_000, 100_000):
        seconds = one_likelihood(fitted(3, 1, count, error=0.03, budget=1)[0], [200])
        print(
            f"{count:7,} readings: {1e3 * seconds:.1f} ms, or {1e6 * seconds / count:.2f} µs each"
        )


def species():
    for count in (3, 10, 30):
        options = {"parameters": ["v", "n", "k", "size"]}
        first = fitted(count, 1, 10, budget=1e-9, **options)[1]
        found, seconds = fitted(count, 20, 200, budget=200, **options)
        print(
            f"{count} species, 20 cells of 200 readings: {first:.1f} s to compile or load,", end=" "
        )
        print(f"{one_likelihood(found):.3f} s a likelihood, and {seconds:.1f} s the fit")
        print(f"  size {found.values['size']}; {[note.code for note in found.notes]}")


if __name__ == "__main__":
    parts = {each.__name__: each for each in (rival, readings, species)}
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("parts", nargs="*", help=f"Of {', '.join(parts)}; by default all.")
    for name in parser.parse_args().parts or parts:
        parts[name]()
