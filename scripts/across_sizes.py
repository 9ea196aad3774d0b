"""Check the theory through Hopf points and the answer across sizes against exact runs.

    python scripts/across_sizes.py hopf     # theory beside exact runs, for four models
    python scripts/across_sizes.py sizes    # the Brusselator's smallest size, and Vilar's largest
    python scripts/across_sizes.py figures  # redraws the manual's figures, but that of `sizes`

The truth in `hopf` is from plain direct runs, with Q from the decay of their autocorrelation.
"""

import argparse
import math
import os
import sys
from pathlib import Path

import numpy as np

import sbmlosc
from sbmlosc.base._figures import new_figure, styled

ROOT = Path(__file__).parents[1]
DATA = Path(os.environ.get("SBMLOSC_DATA", ROOT.parent / "shared"))
sys.path.insert(0, str(ROOT / "tests"))
from models import network, predator_and_prey, repressilator  # noqa: E402


def brusselator(volume, ratio):
    return sbmlosc.load("brusselator").with_values({"V": volume, "a": volume, "b": ratio * volume})


def goodwin(n, size):
    laws = ("-> X; 10/(1 + Z^n)", "X -> ; X", "-> Y; X", "Y -> ; Y", "-> Z; Y", "Z -> ; Z")
    return network({"X": 1, "Y": 1, "Z": 1}, *laws, n=n).with_size(size)


def vilar():
    model = sbmlosc.load(DATA / "biomodels/BIOMD0000000035.xml")
    return model.with_values({"Reaction4.deltaR": 0.05})


def hopf_cases():
    for volume in (1000, 10_000):
        for ratio in (1.8, 1.9, 2.0, 2.1, 2.2):
            yield f"Brusselator, V = {volume}, b/V = {ratio}", brusselator(volume, ratio)
    for capacity in (1800, 2000, 2200):
        yield f"Predator and prey, K = {capacity}", predator_and_prey(capacity).with_size(3)
    for size in (1000, 10_000):
        for n in (8, 9, 10):
            yield f"Goodwin, size {size}, n = {n}", goodwin(n, size)
    yield "Repressilator, n = 1.5", repressilator(1.5)


def exact(model, theory, workers):
    """Distance, period and Q, and their 95 % errors as shares, from eight groups of runs."""
    period, cycles = theory.period, 10 * int(np.clip(2 * theory.quality_factor, 10, 20))
    times = period * (min(theory.quality_factor, 25) + 5 + np.arange(12 * cycles) / 12)
    runs = model.simulate(times, runs=32, seed=1, method="direct", workers=workers)
    x, y = (runs.counts(name) - theory.reference[name] for name in theory.pair)
    # The positive frequencies about the fundamental turn once a cycle.
    frequencies = np.fft.fftfreq(len(times), 1 / 12)
    z = np.fft.ifft(np.fft.fft(x - x.mean()) * (np.abs(frequencies - 1) < 0.6))[:, 24:-24]
    lag = 12 * int(np.clip(round(theory.quality_factor / 6), 1, 10))

    def figures(rows):
        near, far = (np.mean(z[rows, k:] * z[rows, :-k].conj()) for k in (12, 12 + lag))
        turn = np.angle(near) * lag / 12
        turn += np.angle(far / near * np.exp(-1j * turn))
        speed, decay = math.tau + turn * 12 / lag, math.log(abs(near / far)) * 12 / lag
        return np.hypot(x[rows], y[rows]).mean(), period * math.tau / speed, speed / (2 * decay)

    whole, groups = np.array(figures(slice(None))), np.arange(32) % 8
    spread = np.std([figures(groups != k) for k in range(8)], axis=0) * math.sqrt(7)
    return whole, 2.36 * spread / whole


def best_theory(theory):
    names = ("normal_form", "limit_cycle", "linear_noise")
    distance = next(
        filter(None, ((theory.estimates[name] or {}).get("distance") for name in names))
    )
    return np.array([distance, theory.period, theory.quality_factor])


def hopf(workers):
    print(f"{'':36}{'distance':>24}{'period':>24}{'Q':>24}   (runs, then the gap of theory)")
    for name, model in hopf_cases():
        theory = model.analyse(theory_only=True)
        truth, errors = exact(model, theory, workers)
        gaps = best_theory(theory) / truth - 1
        cells = zip(truth, 100 * errors, 100 * gaps, strict=True)
        mark = "" if (np.abs(gaps) <= (0.1, 0.03, 0.3)).all() else "  outside"
        print(
            f"{name:36}" + "".join(f"{t:8.4g} ±{e:4.1f} % {g:+5.1f} %" for t, e, g in cells) + mark,
            flush=True,
        )


def sizes(workers):
    print(brusselator(100, 2.5).smallest_size(quality_factor=300, seed=1, workers=workers))
    print(found := vilar().sizes(seed=1, budget=160, workers=workers))
    with styled():
        save(found._figure(), "sizes")
    for size in (10, 30, 100):
        times = np.arange(200.0, 1200.0)
        high = vilar().with_size(size).simulate(times, runs=4, seed=1, workers=workers)["R"] > 900
        print(
            f"Size {size}: {(high[:, 1:] > high[:, :-1]).sum() / 4:g} spikes in 1,000 h of exact runs"
        )


def save(figure, name):
    """With few colours, which keeps the file small."""
    from PIL import Image

    figure.savefig(path := ROOT / f"docs/{name}.png", dpi=90)
    Image.open(path).convert("RGB").quantize(96, dither=Image.Dither.NONE).save(path, optimize=True)


def figures(workers):
    with styled():
        values = np.linspace(100, 400, 50), np.linspace(50, 150, 50)
        model = sbmlosc.load("brusselator").with_size(100)
        found = model.scan("b", values[0], against=("a", values[1]), workers=workers)
        save(found._figure(), "map")
        model = sbmlosc.load(DATA / "biomodels/BIOMD0000000035.xml").with_size(100)
        save(model.sensitivity()._figure(), "sensitivity")

        figure, ratios = new_figure(10.8, 3.4), np.linspace(1.8, 2.2, 20)
        theory = brusselator(1000, 2).scan("b", 1000 * ratios)
        points = np.array([1.8, 1.9, 2.0, 2.1, 2.2])
        models = [brusselator(1000, each) for each in points]
        truth = np.array([exact(m, m.analyse(theory_only=True), workers) for m in models])
        quantities = ("distance", "period", "quality_factor")
        for k, (ax, name) in enumerate(zip(figure.subplots(1, 3), quantities, strict=True)):
            for source in ("linear_noise", "limit_cycle", "normal_form"):
                ax.plot(ratios, theory[f"{source}_{name}"], label=source.replace("_", " "))
            means, errors = truth[:, 0, k], truth[:, 1, k]
            ax.errorbar(points, means, means * errors, fmt="ko", markersize=4, label="exact runs")
            ax.set(xlabel="b / V", ylabel=name.replace("_", " "))
        ax.legend()
        save(figure, "hopf")

        figure, frequencies = new_figure(5.4, 3.4), np.linspace(0, 0.4, 200)
        ax, model = figure.subplots(), sbmlosc.load("brusselator").with_size(0.3)
        ax.plot(
            frequencies,
            model.master_equation().stationary().spectrum("X", frequencies),
            label="exact",
        )
        ax.plot(
            frequencies, model.linear_noise().spectrum("X", frequencies), "--", label="linear noise"
        )
        runs = model.sample_oscillation(seed=1, max_error=0.01, budget=10, workers=workers)
        shown = (runs.frequencies > 0.01) & (runs.frequencies < 0.4)
        ax.plot(
            runs.frequencies[shown][::4],
            runs.spectrum("X")[shown][::4],
            "k.",
            markersize=3,
            label="runs",
        )
        ax.set(xlabel="frequency", ylabel="power of X")
        ax.legend()
        save(figure, "exact-spectrum")


if __name__ == "__main__":
    parser = argparse.ArgumentParser(description=__doc__.splitlines()[0])
    parser.add_argument("check", choices=["hopf", "sizes", "figures"])
    parser.add_argument("--workers", type=int)
    options = parser.parse_args()
    {"hopf": hopf, "sizes": sizes, "figures": figures}[options.check](options.workers)
