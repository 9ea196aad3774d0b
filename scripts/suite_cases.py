"""Reads the cases of the SBML Test Suite and the BioModels reference, and judges results."""

import csv
import json
import os
import re
from dataclasses import dataclass
from pathlib import Path

import numpy as np

import sbmlosc
from sbmlosc.codegen._process import process_of
from sbmlosc.odes._right_hand_side import starting_scales

REFUSED_TAGS = {"FluxBalanceSteadyState"}


def data_folder(given=None):
    return Path(given or os.environ.get("SBMLOSC_DATA") or Path(__file__).parents[2] / "shared")


@dataclass
class Case:
    folder: Path

    def _text(self, suffix):
        return (self.folder / f"{self.folder.name}-{suffix}").read_text(errors="replace")

    @property
    def files(self):
        return sorted(self.folder.glob(f"{self.folder.name}-sbml-l?v?.xml"))

    @property
    def in_scope(self):
        lines = re.findall(r"(?:componentTags|testTags|testType):(.*)", self._text("model.m"))
        return not REFUSED_TAGS & set(re.findall(r"[\w:]+", " ".join(lines)))

    def setting(self, name):
        return re.search(rf"^{name}:(.*)$", self._text("settings.txt"), re.MULTILINE)[1].strip()

    def names(self, setting):
        return self.setting(setting).replace(",", " ").split()

    def expected(self):
        """The times, and each other column by name."""
        header, *rows = filter(None, csv.reader(self._text("results.csv").splitlines()))
        columns = np.array(rows, dtype=float).T
        return columns[0], dict(zip(map(str.strip, header[1:]), columns[1:], strict=True))

    def read(self, result, model, name):
        if name in model.species and name in self.names("amount"):
            return result.amount(name)
        if name in model.species and name in self.names("concentration"):
            return result.concentration(name)
        return result[name]


def cases(data, kind):
    folder = data / "sbml-test-suite" / "cases" / kind
    return [Case(each) for each in sorted(folder.iterdir()) if each.is_dir()]


def semantic_failure(case, file):
    """None if the file gives the expected time course within the case's own tolerances."""
    times, expected = case.expected()
    model = sbmlosc.load(file)
    result = model.integrate(times, rtol=1e-10)
    absolute, relative = float(case.setting("absolute")), float(case.setting("relative"))
    for name, wanted in expected.items():
        got = case.read(result, model, name)
        close = np.isclose(got, wanted, rtol=relative, atol=absolute, equal_nan=True)
        if not close.all():
            at = np.argmin(close)
            return f"{name} at t = {times[at]:g} is {got[at]:.8g}, expected {wanted[at]:.8g}"
    return None


def stochastic_misses(case, file, runs, seed, method="auto"):
    """How many Z and how many Y values fall outside their ranges, and out of how many each."""
    times, expected = case.expected()
    model = sbmlosc.load(file).with_size(1)
    result = model.simulate(times, runs=runs, seed=seed, method=method, workers=1)
    z_limit, y_limit = (float(case.names(key)[1].strip(")")) for key in ("meanRange", "sdRange"))
    z_misses = y_misses = points = 0
    for name in case.names("variables"):
        sample = case.read(result, model, name)
        mean, sd = expected[f"{name}-mean"], expected[f"{name}-sd"]
        varies = sd > 0
        z = np.sqrt(runs) * (sample.mean(axis=0) - mean)[varies] / sd[varies]
        y = np.sqrt(runs / 2) * (sample.var(axis=0, ddof=1)[varies] / sd[varies] ** 2 - 1)
        z_misses += (np.abs(z) > z_limit).sum() + (~np.isclose(sample, mean).all(axis=0))[
            ~varies
        ].sum()
        y_misses += (np.abs(y) > y_limit).sum()
        points += len(times)
    return int(z_misses), int(y_misses), points


def reference(data):
    return json.loads((data / "biomodels-reference.json").read_text())


def trajectory_failure(model, wanted):
    """None if every variable is within 1e-3 of its largest value in the reference."""
    result = model.integrate(np.linspace(0, 100, 11))
    for name, values in wanted.items():
        values = np.array(values, dtype=float)
        error = np.abs(result[name] - values).max()
        if not error <= 1e-3 * np.abs(values).max():
            return f"{name} is off by {error:.3g}; its largest value is {np.abs(values).max():.3g}"
    return None


def channel_error(model, random):
    """How far the channels are from summing to the ODE at random states, relative to the flows.

    A channel of a reversible law that is negative counts as an infinite error.
    """
    system = model.with_size(1000)._system
    network = system.network
    if not network.reactions:
        return 0.0
    process, size = process_of(system), len(network.moving)
    states = np.array([system.state] * 5)
    states[:, :size] = starting_scales(system) * 10 ** random.uniform(-1, 1, (5, size))
    times = random.uniform(0, 100, 5)
    rates = process.rates(states, times) / 1000
    slopes = np.array(system.evaluate(network.derivatives, times, states)).T
    two_way = {each.reaction for each in process.channels if each.id != each.reaction}
    if (rates[:, [each.reaction in two_way for each in process.channels]] < 0).any():
        return np.inf
    jumps = process.jumps[:size]
    with np.errstate(all="ignore"):
        errors = np.abs(rates @ jumps.T - slopes) / (np.abs(rates) @ abs(jumps).T + 1e-300)
    comparable = process.counted[:size] & np.isfinite(slopes)
    return float(np.nan_to_num(errors, nan=np.inf)[comparable].max(initial=0))
