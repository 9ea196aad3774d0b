"""Fits to data from a plain Gillespie loop, what they refuse, and what they write."""

import json
import math
import multiprocessing
from concurrent.futures import ProcessPoolExecutor
from dataclasses import replace

import fits
import numpy as np
import pandas
import pytest
import scipy.optimize
from click.testing import CliRunner
from models import codes, network, text

import sbmlosc
from sbmlosc.cli._main import command

CYCLE = replace(fits.CASES["limit cycle"], cells=2, readings=100)
TIMES = np.arange(1.0, 201.0)


def births_and_deaths(count, seed=0):
    """Exactly: the survivors are binomial and the newcomers Poisson. The death rate is 0.5."""
    random, path, stays = np.random.default_rng(seed), [count], math.exp(-0.5)
    for _ in TIMES:
        path.append(random.binomial(path[-1], stays) + random.poisson(count * (1 - stays)))
    return np.array(path[1:], float)


def fit(model, values, **options):
    return model.fit({"X": values}, **{"times": TIMES, "seed": 1, "start": "settled"} | options)


def simple(**values):
    return network({"X": 100}, "-> X; a*b", "X -> ; d*X", **{"a": 40, "b": 1, "d": 0.3} | values)


@pytest.mark.slow
@pytest.mark.parametrize("title", fits.CASES)
def test_the_truth_is_found_from_a_start_that_is_off(title):
    case, random = fits.CASES[title], np.random.default_rng(0)
    found = case.fit(case.cells_of(random)[1], random, confidence=0.999, budget=10)
    for name, value in (case.truth | {"size": case.size}).items():
        low, high = found.values[name].interval
        assert low < value < high and value / 2 < found.values[name].mean < 2 * value, name
    assert "misfit" not in codes(found)
    assert found.model.size == found.values["size"].mean
    if title != "delayed loop":
        assert found.verdict == found.preference == title.replace(" ", "-")


@pytest.mark.slow
def test_an_interval_ends_where_the_profile_has_fallen_by_its_quantile():
    found = fit(simple(), births_and_deaths(100), parameters=["a", "d", "size"], error=0)
    size, a, _ = (each.mean for each in found.values.values())
    for end in found.values["d"].interval:
        least = scipy.optimize.minimize(
            lambda x, end=end: -found.likelihood([size * x[0], a * x[1], end]),
            [1, end / found.values["d"].mean],
            method="Nelder-Mead",
        )
        assert found.log_likelihood + least.fun == pytest.approx(1.92, abs=0.05)


@pytest.mark.slow
@pytest.mark.parametrize("bounds", [(None, None), ((1, 1000), (0.5, 2))])
def test_parameters_that_trade_off_are_named(bounds):
    parameters = dict(zip("ab", bounds, strict=True)) | {"d": None, "size": None}
    found = fit(simple(), births_and_deaths(100), parameters=parameters, error=0)
    assert found.unidentified == ("a", "b") and "unidentified" in codes(found)
    assert found.values["b"].interval == (bounds[1] or (0, math.inf))


@pytest.mark.slow
def test_a_gain_hides_the_size_of_a_linear_model():
    found = fit(simple(d=0.5), births_and_deaths(1000), units="arbitrary")
    assert {"size", "gain(X)"} <= set(found.unidentified)


@pytest.mark.slow
def test_a_bound_that_is_too_tight_is_noted():
    parameters = ["a", ("d", 0.01, 0.4), "size"]
    found = fit(simple(), births_and_deaths(100), parameters=parameters, error=0)
    assert found.values["d"].interval[1] == 0.4 and not found.unidentified
    assert "at-bound" in codes(found)


@pytest.mark.slow
def test_the_wrong_model_and_low_counts_are_noted():
    swinging = births_and_deaths(100) + 25 * np.sin(TIMES)
    wrong = fit(simple(), swinging, parameters=["a", "d", "size"])
    assert wrong.p_value < 1e-6 and "misfit" in codes(wrong) and "low-counts" not in codes(wrong)
    assert wrong.preference == "cannot tell"
    few = fit(simple(a=1), births_and_deaths(3), parameters=["a", "d", "size"], error=0)
    assert "low-counts" in codes(few)


@pytest.mark.slow
@pytest.mark.parametrize(("gap", "is_noted"), [(0.5, False), (2, True)])
def test_readings_that_are_too_far_apart_are_noted(gap, is_noted):
    case = replace(CYCLE, gap=gap, gain=1, offset=0, error=5)
    found = fit(case.model, case.cells_of(np.random.default_rng(0))[1], times=case.times)
    assert ("sparse-readings" in codes(found)) == is_noted


@pytest.mark.slow
def test_few_readings_at_a_hopf_point_cannot_tell_the_kind():
    case = replace(CYCLE, truth={"a": 100.0, "b": 200.0}, gain=1, offset=0, error=5, cells=1)
    found = case.fit(case.cells_of(random := np.random.default_rng(0))[1], random, confidence=0.999)
    assert found.preference == "cannot tell" and "both fit" in found.evidence


@pytest.mark.slow
def test_the_data_choose_how_runs_start():
    model, random = CYCLE.model, np.random.default_rng(0)
    fixed = (*CYCLE.arguments([100.0, 250.0]), 5.0, np.array([100.0, 100.0]), CYCLE.times, random)
    fresh, old = fits.gillespie(*fixed)[:, 0], CYCLE.cells_of(random)[0][:, :, 0]
    for start, values in {"initial": fresh, "settled": old}.items():
        found = fit(model, values + random.normal(size=100), times=CYCLE.times, start=None, error=1)
        assert found.start == start


@pytest.mark.slow
def test_a_fitted_initial_value_does_not_match_its_reading_exactly():
    values = np.append(100, births_and_deaths(100)[:29]) + np.random.default_rng(0).normal(0, 4, 30)
    found = fit(simple(a=50, d=0.5), values, times=range(30), parameters=["X"], start="initial")
    assert found.values["X"].error > 10 and "first-reading-unused" in codes(found)


@pytest.mark.slow
def test_cells_that_are_named_one_by_one_stay_cells():
    cells = {f"cell {k}": births_and_deaths(100, k) for k in (1, 2, 3)}
    table, options = pandas.DataFrame({"time": TIMES, **cells}), {"error": 0, "seed": 1}
    named = simple().fit(table, observed={"cell 1": "X", "cell 3": "X"}, **options)
    plain = simple().fit({"X": [cells["cell 1"], cells["cell 3"]]}, times=TIMES, **options)
    assert named.log_likelihood == pytest.approx(plain.log_likelihood)


@pytest.mark.slow
def test_a_cycle_is_picked_up_again_after_a_long_gap():
    case, random = replace(CYCLE, readings=400), np.random.default_rng(0)
    readings = case.cells_of(random)[1]
    readings[:, 60:340] = math.nan
    found = case.fit(readings, random, confidence=0.999)
    assert found.values["size"].interval[0] < 5 < found.values["size"].interval[1]
    assert "misfit" not in codes(found)


@pytest.mark.slow
def test_the_result_does_not_depend_on_the_workers():
    values, options = births_and_deaths(100), {"parameters": ["a", "d", "size"], "budget": 0.05}
    with ProcessPoolExecutor(1, multiprocessing.get_context("spawn")) as pool:
        ways = [{"workers": 1}, {"workers": 3}, {"executor": pool}]
        first, *others = (fit(simple(), values, **options, **way).to_dict() for way in ways)
    assert others == [first, first]


@pytest.mark.slow
def test_a_budget_that_runs_out_is_noted():
    found = fit(simple(), births_and_deaths(100), parameters=["a", "d", "size"], budget=1e-4)
    assert {"profile-unfinished", "search-unsure"} <= codes(found)


@pytest.mark.slow
def test_the_command_writes_a_report_and_the_fitted_model(tmp_path):
    cells = np.column_stack([TIMES, *(births_and_deaths(400, seed) / 8 for seed in range(3))])
    header = "time,cell 1,cell 2,cell 3"
    np.savetxt(tmp_path / "cells.csv", cells, delimiter=",", header=header, comments="")
    source = "compartment c = 2\nspecies X in c = 10\nmake: => X; k\nloss: X => ; d*X*c\n"
    source += "k = 2*h; h = 9; d = 1"
    (tmp_path / "model.ant").write_text(source)
    line = "fit {0}/model.ant {0}/cells.csv --observed X --parameter k --parameter d=0.1:2"
    line += " --parameter size --set X=50 --error 0 --start initial --out {0}/out --seed 1 --json"
    done = CliRunner().invoke(command, line.format(tmp_path).split(), catch_exceptions=False)
    result, out = json.loads(done.stdout), tmp_path / "out"
    values = {name: each["mean"] for name, each in result["values"].items()}
    # A concentration of 50 in a volume of 2 stands for 400 individuals.
    assert values == pytest.approx({"size": 4, "k": 50, "d": 0.5}, rel=0.25)
    written = sbmlosc.load(out / "model.xml").values
    assert [written[name] for name in "kdX"] == pytest.approx([values["k"], values["d"], 50])
    assert repr(values["size"]) in (out / "model.xml").read_text()
    assert json.loads((out / "result.json").read_text())["values"] == result["values"]
    assert "data:image/png" in (out / "report.html").read_text()


@pytest.mark.slow
def test_the_report_has_the_names_that_the_summary_has(tmp_path):
    data = {"X": births_and_deaths(10)}
    found = sbmlosc.fit("birth-death", data, times=TIMES, parameters="k_death", error=0, seed=1)
    assert "death rate (k_death)" in str(found)
    assert "death rate (k_death)" in found.write(tmp_path / "fit.html").read_text("utf-8")


@pytest.mark.slow
def test_the_band_holds_the_readings_and_the_spectra_agree():
    found = fit(simple(), values := births_and_deaths(100), parameters=["a", "d", "size"], error=5)
    times, mean = found.plot().lines[0].get_data()
    forecasts = np.interp(TIMES[1:120], times, mean)
    assert np.std(values[1:120] - forecasts) < 0.9 * np.std(values)
    model, data = (line.get_ydata() for line in found.plot(kind="spectra").lines)
    # The median of a periodogram is ln 2 times its mean.
    assert model.mean() / math.log(2) == pytest.approx(data.mean(), rel=0.25)


@pytest.mark.slow
def test_lynx_and_hare_cycle_in_about_ten_years(shared):
    observed, parameters = {"Hare": "X", "Lynx": "Y"}, ["k_A", "k_1", "k_2", "size"]
    path = shared / "recordings/hudson.csv"
    found = sbmlosc.fit("lotka-volterra", path, parameters=parameters, observed=observed, seed=1)
    period = 2 * math.pi / math.sqrt(found.values["k_A"].mean * found.values["k_2"].mean)
    assert 8 < period < 11 and (found.verdict, found.preference) == ("neutral", "cannot tell")


@pytest.mark.parametrize(
    ("options", "words"),
    [
        ({"parameters": ["e"]}, "no id 'e'"),
        ({"parameters": ["r1"]}, "computed by a formula"),
        ({"parameters": {"a": (3, 1)}}, "must rise"),
        ({"parameters": {"a": 3}}, "two numbers"),
        ({"parameters": {"a": (1, (2, 3))}}, "A bound of a must be a finite number"),
        ({"parameters": ["z"]}, "Give it bounds"),
        ({"observed": {"Z": "X"}}, "no column 'Z'"),
        ({"observed": {"X": "a"}}, "constant in the model"),
        ({"observed": 3}, "must map columns"),
        ({"start": "steady"}, "no start 'steady'"),
        ({"units": "volts"}, "no kind of units"),
        ({"error": -1}, "0 or more"),
    ],
)
def test_bad_options_are_named(options, words):
    with pytest.raises(sbmlosc.UsageError, match=words):
        fit(simple(z=0), TIMES, **options)


@pytest.mark.parametrize(
    ("model", "words"),
    [
        (lambda: text({"X": 1}, "-> X; k", events=["X > 5: X = 0"], k=1), "set off by the state"),
        (lambda: text({"X": 1}, "-> X; k", events=["t > 5: k = X"], k=1), "stores the state"),
        (lambda: text({"X": 1}, "-> X; 1", events=["t > k: X = 0"], k=1), "k sets when"),
        (lambda: text({"X": 1}, "-> X; delay(X, k*X)", k=1), "constant delays"),
        (lambda: text({"X": 1, "Y": 1}, "X <-> Y; k*X - Y; fast", k=1), "fast reactions"),
        (lambda: text({"X": 1}, rules=["X' = -k*X"], k=1), "no noise"),
        (
            lambda: text(
                {"X": 1} | {f"S{i}": 1 for i in range(60)},
                "S0 -> X; k*S0",
                *(f"S{i + 1} -> S{i}; S{i + 1}" for i in range(59)),
                k=1,
            ),
            "61 variables",
        ),
    ],
)
@pytest.mark.slow
def test_what_is_not_handled_is_refused_by_name(model, words):
    with pytest.raises(sbmlosc.UnsupportedError, match=words):
        fit(sbmlosc.load(model()).with_size(1), TIMES, parameters=["k", "size"])
