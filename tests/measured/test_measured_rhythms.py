"""The test for a rhythm in measured series, against series whose truth is known."""

import json
import math
from pathlib import Path

import numpy as np
import pytest
import scipy.ndimage
import scipy.stats
from click.testing import CliRunner
from models import codes
from pytest import approx

import sbmlosc
from sbmlosc.cli._main import command
from sbmlosc.measured._detection import q_values
from sbmlosc.measured.likelihood._fit import Expectation
from sbmlosc.measured.likelihood._kalman import PLAIN, POLE, TURNING
from sbmlosc.measured.likelihood._pool import Pool
from sbmlosc.measured.likelihood._preparation import prepared

RECORDINGS = Path(__file__).with_name("recordings")
HOURS = np.arange(144.0)


def analysed(values, times=HOURS, **options):
    return sbmlosc.analyse_trajectories({"x": values}, times=times, **options)


def covers(estimate, truth):
    return abs(estimate.mean - truth) <= estimate.error


def wave(period, lag=0.0):
    return np.cos(math.tau * (HOURS / period - lag))


def red(random, shape, kept=0.8):
    values = random.normal(size=shape)
    for k in range(1, shape[-1]):
        values[..., k] = kept * values[..., k - 1] + math.sqrt(1 - kept**2) * values[..., k]
    return values


def test_the_filter_agrees_with_dense_algebra():
    random = np.random.default_rng(0)
    times = np.sort(random.choice(60, 45, replace=False)) * 1.0
    series = prepared(0, "x", times, random.normal(size=45) + 30 * np.exp(-times / 4))
    a, b, smooth, rough, rhythm, speed, quality, skew = 0.1, 0.7, 2.0, 1.5, 3.0, 0.8, 4.0, 0.3
    lag, decay = np.abs(times[:, None] - times), speed / (2 * quality)
    line = (
        rhythm
        * np.exp(-decay * lag)
        * (np.cos(speed * lag) + skew * decay / speed * np.sin(speed * lag))
    )
    bell = PLAIN * np.exp(-a * lag) + (TURNING * np.exp(POLE * a * lag)).real
    noise = smooth * bell + rough * np.exp(-b * lag)
    covariance = np.eye(45) + noise + line
    inverse, y, trend = np.linalg.inv(covariance), series.y, series.trend
    information = trend.T @ inverse @ trend
    rest = y - trend @ np.linalg.solve(information, trend.T @ inverse @ y)
    logs = np.linalg.slogdet(covariance)[1] + np.linalg.slogdet(information)[1]

    pool, x = Pool([series]), np.append(np.log([a, b, smooth, rough, rhythm, speed, quality]), skew)
    free = 45 - trend.shape[1]
    assert series.terms == ("a start that dies away",)
    assert pool.deviances(x[None])[0] == approx(
        free * math.log(rest @ inverse @ rest / free) + free + logs
    )
    assert pool.parts(x).wave.real == approx(line @ inverse @ rest)
    assert pool.whitened(x, y)[:, 0] == approx(np.linalg.solve(np.linalg.cholesky(covariance), y))
    # The smooth noise has a spectrum that is nowhere negative.
    assert np.linalg.eigvalsh(bell).min() > 0


def test_adjusted_p_values():
    p = np.random.default_rng(0).random(30) ** 3
    assert q_values(p) == approx(scipy.stats.false_discovery_control(p))


@pytest.mark.slow
@pytest.mark.parametrize("name", ["clean_sine", "five_days", "gap", "fading_baseline"])
def test_recordings_with_a_rhythm(name):
    result = sbmlosc.analyse_trajectories(RECORDINGS / f"{name}.csv")
    assert result.p_value < 0.001 and covers(result.period, 24) and result.period.error < 0.5


@pytest.mark.slow
def test_white_noise_gets_a_reason_and_no_period():
    result = sbmlosc.analyse_trajectories(RECORDINGS / "white_noise.csv")
    assert result.p_value > 0.05 and "red noise" in result.evidence
    assert not (result.period or result.quality_factor or result.rhythms)


def smooth(random, shape):
    values = scipy.ndimage.gaussian_filter1d(random.normal(size=shape), 3, mode="wrap")
    return values / values.std() + random.normal(0, 0.02, shape)


def pulses(random, shape):
    centres = random.uniform(0, shape[1], (6, shape[0], 1))
    return np.exp(-((np.arange(shape[1]) - centres) ** 2) / 2).sum(axis=0)


@pytest.mark.slow
@pytest.mark.parametrize(
    ("noise", "added"),
    [(red, 8 * np.exp(-HOURS[:60] / 12)), (smooth, 5 * (HOURS[:60] > 25)), (pulses, 0)],
)
def test_false_alarms(noise, added):
    result = analysed(noise(np.random.default_rng(0), (40, 60)) + added, HOURS[:60], warm_up=0)
    # A test at the 5 % level gives more than 7 in 40 once in a thousand times.
    assert sum(row.p_value <= 0.05 for row in result.series) <= 7 and not result.rhythms


@pytest.mark.slow
def test_cells_of_different_lengths_with_wandering_phases():
    random, speed = np.random.default_rng(0), math.tau / 10
    cells = []
    for number in range(40):
        points = random.integers(150, 250)
        phase = random.normal(speed, math.sqrt(speed / 5), points).cumsum()
        cells.append(
            np.sin(phase) + random.normal(0, 0.3, points) if number < 30 else red(random, (points,))
        )
    result = sbmlosc.analyse_trajectories({"x": cells}, time_step=1, warm_up=0, confidence=0.99)
    rows = [row for row in result.series[:30] if row.oscillates]
    assert len(rows) >= 27 and sum(row.oscillates for row in result.series[30:]) <= 2
    assert sum(abs(row.period - 10) <= row.period_error for row in rows) >= 27
    assert result.share_oscillating == sum(row.oscillates for row in result.series) / 40
    assert covers(result.period, 10) and result.quality_factor.mean == approx(5, rel=0.35)


@pytest.mark.slow
@pytest.mark.parametrize("amplitude", [0.7, 1.0])
def test_a_rhythm_too_faint_for_any_one_run(amplitude):
    random, times = np.random.default_rng(0), np.arange(24)
    values = amplitude * np.sin(math.tau * (times / 8 + random.random((20, 1))))
    values += random.normal(size=(20, 24))
    alone = [Expectation().search(Pool([prepared(0, "x", 1.0 * times, y)])) for y in values]
    assert sum(Expectation().least_chance(each.statistic) <= 0.05 for each in alone) < 10
    assert covers(analysed(values, times, confidence=0.99).period, 8)


@pytest.mark.slow
@pytest.mark.parametrize("periods", [None, (10, 14)])
def test_theory_bounds_the_chance_of_the_statistic(periods):
    expected, times = Expectation(periods), HOURS[:100]
    noise = red(np.random.default_rng(0), (200, 100), 0.5)
    fits = [expected.search(Pool([prepared(0, "x", times, each)])) for each in noise]
    p = np.array([expected.least_chance(each.statistic) for each in fits])
    for level in (0.02, 0.1, 0.3):
        assert np.sum(p <= level) <= scipy.stats.binom.ppf(0.999, 200, level)


@pytest.mark.slow
def test_strains_have_a_rhythm_each_and_scattered_cells_share_one():
    random = np.random.default_rng(0)

    def periods_found(periods):
        values = [wave(each, random.random()) + random.normal(0, 0.3, 144) for each in periods]
        return sorted(each.period for each in analysed(values, warm_up=0).rhythms)

    strains = random.normal(np.repeat([24, 31], 8), 0.5)
    assert periods_found(strains) == approx([24, 31], rel=0.03)
    assert periods_found(random.normal(24, 1.5, 16)) == approx([24], rel=0.05)


@pytest.mark.slow
def test_steady_runs_of_slightly_different_periods():
    random, periods = np.random.default_rng(0), np.array([20.4, 20.9, 21.0, 21.7, 21.7])
    values = [wave(each)[:120] + random.normal(0, 0.15, 120) for each in periods]
    result = analysed(values, HOURS[:120], warm_up=0)
    # The t-interval of these five periods is 21.14 ± 0.69.
    assert covers(result.period, 21.14) and result.period.error == approx(0.69, rel=0.5)


@pytest.mark.slow
def test_a_yearly_rhythm_that_outlasts_a_two_yearly_one():
    years = np.arange(0, 40, 1 / 26)
    yearly = 0.8 * np.cos(math.tau * years)
    rate = np.exp(yearly) * np.where(years < 20, 400 * np.exp(1.3 * np.cos(math.pi * years)), 80)
    result = analysed(np.random.default_rng(0).poisson(rate), years)
    assert sorted(each.period for each in result.rhythms) == approx([1, 2], rel=0.03)


@pytest.mark.slow
def test_two_cycles_among_fellows_whose_noise_differs():
    random = np.random.default_rng(0)
    values = np.array([red(random, (48,), kept) for kept in random.uniform(0, 0.85, 50)])
    values[:15] += 2 * np.cos(math.tau * (HOURS[:48] / 24 + random.random((15, 1))))
    passed = [row.oscillates for row in analysed(values, HOURS[:48], warm_up=0).series]
    assert sum(passed[:15]) >= 8 and sum(passed[15:]) <= 3


@pytest.mark.slow
def test_amplitudes_phases_and_two_periods():
    noise = np.random.default_rng(0).normal(0, 0.2, (4, 144))
    data = {
        "a": 100 + 3 * wave(24),
        "b": 10 + 2 * wave(24, 0.3),
        "c": 50 + wave(7),
        "d": 5 + 0 * HOURS,
    }
    data = {name: values + error for (name, values), error in zip(data.items(), noise, strict=True)}
    first, second = sbmlosc.analyse_trajectories(data, times=HOURS).rhythms
    assert (first.period, second.period) == approx((24, 7), rel=0.01) and list(second.species) == [
        "c"
    ]
    assert list(first.species["b"].values()) == approx([10, 2, 0], abs=0.1)
    assert list(first.species["a"].values()) == approx([100, 3, 0.7], abs=0.1)
    assert first.species["a"].phase == approx(0.7, abs=0.02)
    assert sbmlosc.analyse_trajectories(data, times=HOURS, pair=("c", "d")).period.mean == approx(
        7, rel=0.01
    )
    both = analysed(data["a"] + data["c"])
    assert [each.period for each in both.rhythms] == approx([24, 7], rel=0.01)


@pytest.mark.parametrize("shape", [HOURS % 18, 1.0 * (HOURS % 18 < 2), 1.0 * (HOURS % 18 < 9)])
def test_a_waveform_is_one_rhythm_at_its_fundamental(shape):
    (rhythm,) = analysed(
        shape + np.random.default_rng(0).normal(0, 0.05 * shape.std(), 144)
    ).rhythms
    assert rhythm.period == approx(18, rel=0.01)
    assert rhythm.species["x"].amplitude == approx(math.sqrt(2) * shape.std(), rel=0.1)


@pytest.mark.parametrize(
    ("values", "reason"),
    [
        (np.exp(-(((HOURS - 60) / 9) ** 2)), "No rhythm"),
        (1 / (1 + np.exp((70 - HOURS) / 6)), "No rhythm"),
        (wave(130), "No rhythm"),
        (sum(np.exp(-((HOURS - at) ** 2) / 4) for at in (8, 17, 60, 71, 79, 131)), "No rhythm"),
        (3 + HOURS, "nothing varies"),
        (np.where(HOURS < 8, wave(4), np.nan), "needs 12 readings"),
    ],
)
def test_what_is_no_rhythm(values, reason):
    result = analysed(values)
    assert not result.period and reason in result.evidence


def test_twenty_uneven_readings_in_any_units():
    random = np.random.default_rng(0)
    times = 3 * np.arange(20) + random.uniform(-1, 1, 20)
    values = np.sin(math.tau * times / 24) + times / 30 + random.normal(0, 0.15, 20)
    hours, again = analysed(values, times), analysed(values, times)
    seconds = analysed(1e-9 * values + 1e-6, 3600 * times + 1e9)
    assert covers(hours.period, 24) and hours.to_dict() == again.to_dict()
    assert seconds.period.mean / 3600 == approx(hours.period.mean, rel=1e-3)
    assert seconds.p_value == approx(hours.p_value, rel=0.05)


def test_warm_up_and_gaps_with_a_pair():
    data = {"x": wave(24), "y": wave(24, 0.25)}
    whole = sbmlosc.analyse_trajectories(data, times=HOURS, warm_up=0)
    assert whole.warm_up == 0 and whole.times[-1] == approx(143 / 8, abs=1) and whole.runs == 1
    assert whole.angular_speed.mean == approx(math.tau / 24, rel=0.01)
    kept = (HOURS < 50) | (HOURS > 70)
    runs = {name: [values[kept]] * 4 for name, values in data.items()}
    gapped = sbmlosc.analyse_trajectories(runs, times=HOURS[kept])
    assert (
        covers(gapped.period, 24)
        and not gapped.angular_speed
        and "no-polar-averages" in codes(gapped)
    )
    changing = np.where(HOURS < 72, 5 * wave(24), wave(8))
    assert analysed(changing, warm_up=72).period.mean == approx(8, rel=0.01)


@pytest.mark.slow
def test_the_command_sets_a_model_beside_the_data(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    times = np.arange(100, 200.0)
    counts = sbmlosc.simulate("brusselator", times, seed=1)["X"][0]
    np.savetxt("own.csv", np.c_[times, counts], header="time X")
    np.savetxt("<slow>.csv", np.c_[2 * times, counts], header="time light")

    def run(line):
        return CliRunner().invoke(
            command, f"trajectories {line} --model brusselator --json".split()
        )

    own = json.loads(run("own.csv --confidence 0.98 --out own").stdout)
    assert own["model"]["period_inside"] and own["model"]["quality_factor_inside"]
    assert json.loads(Path("own/result.json").read_text())["rhythms"] == own["rhythms"]
    assert "--observed" in run("<slow>.csv").stderr
    slow = json.loads(run("<slow>.csv --observed X --out slow.html").stdout)
    page = Path("slow.html").read_text(encoding="utf-8")
    assert slow["model"]["period_inside"] is False
    assert "period lies outside" in page and "&lt;slow&gt;" in page and "<slow>" not in page


def test_cycles_are_not_counted_across_a_long_gap():
    times = np.append(HOURS[:72], 3000 + HOURS[:72])
    values = np.append(wave(24)[:72], wave(24, 0.4)[:72]) + np.random.default_rng(0).normal(
        0, 0.3, 144
    )
    assert (
        covers(period := analysed(values, times, confidence=0.99).period, 24) and period.error < 2
    )


def test_a_finely_sampled_run_with_no_measurement_error():
    times = np.linspace(0, 2, 1001)
    counts = sbmlosc.simulate("predator-prey", times, seed=1)["X"][0]
    (rhythm,) = analysed(counts, times).rhythms
    # Small orbits turn at the root of the product of the birth and death rates.
    assert rhythm.period == approx(0.2, rel=0.1)
    assert rhythm.species["x"].amplitude == approx(math.sqrt(2) * counts.std(), rel=0.25)


@pytest.mark.parametrize(
    ("added", "term"),
    [
        (12 * np.exp(-HOURS / 3), "a start"),
        (6.0 * (HOURS > 70), "a step after 70"),
        (30.0 * (HOURS == 41), "a wild reading at 41"),
    ],
)
def test_what_traces_have_needs_no_option(added, term):
    result = analysed(wave(24) + added + np.random.default_rng(0).normal(0, 0.15, 144))
    assert (
        covers(result.period, 24) and result.period.error < 0.7 and term in result.series[0].trend
    )
    assert result.series[0].amplitude == approx(1, rel=0.1)


def test_skewed_counts_keep_their_units():
    rate = 20 * np.exp(2 * wave(24))
    result = analysed(np.random.default_rng(0).poisson(rate))
    assert result.period.mean == approx(24, rel=0.01) and "logarithmic" in result.series[0].trend
    assert result.series[0].amplitude == approx(math.sqrt(2) * rate.std(), rel=0.1)


@pytest.mark.slow
def test_two_bouts_a_day():
    times = np.arange(0, 240, 0.5)
    rate = 2 + sum(n * np.exp(-((times % 24 - at) ** 2) / 3) for n, at in ((45, 6), (30, 17)))
    counts = np.random.default_rng(0).poisson(rate)
    result = analysed(counts, times)
    assert len(result.rhythms) == 1 and covers(result.period, 24) and result.period.error < 1
    assert "harmonic has a period of 12" in str(result)
    assert analysed(counts, times, period=(20, 28)).period.mean == approx(24, rel=0.02)


def test_two_cycles_have_a_best_period():
    random = np.random.default_rng(0)
    result = analysed(wave(10)[:21] + random.normal(0, 0.45, 21), HOURS[:21], significance=0.01)
    assert result.best_period == approx(10, rel=0.1) and result.p_white < 0.01 < result.p_value
    assert "too short to exclude a slow drift" in result.evidence and not result.period
    assert result.to_dict()["series"][0]["best_period"] == result.best_period


@pytest.mark.slow
def test_p_values_against_independent_noise():
    result = analysed(np.random.default_rng(0).normal(size=(100, 30)), HOURS[:30], warm_up=0)
    # Outside these limits lie 0.1 % of the counts that uniform p-values give.
    assert 8 <= sum(row.p_white < 0.2 for row in result.series) <= 34


@pytest.mark.slow
def test_a_rhythm_beyond_the_periods_sought():
    runs = wave(12) + np.random.default_rng(0).normal(0, 0.3, (20, 144))
    result, values = analysed(runs, period=(20, 28), warm_up=0), runs[0]
    assert not result.period and 20 <= result.best_period <= 28
    # A test at the 5 % level gives more than 5 in 20 once in three thousand times.
    assert sum(row.p_value <= 0.05 for row in result.series) <= 5
    assert "show only periods from 2 to 143" in analysed(values, period=(200, 300)).evidence
    for period in (24, (28, 20), (0, 5), "ab", (1, 2, 3)):
        with pytest.raises(sbmlosc.UsageError, match="period"):
            analysed(values, period=period)


@pytest.mark.slow
def test_two_days_of_genes_that_share_their_noise(tmp_path):
    random = np.random.default_rng(0)
    values = 0.25 * red(random, (40, 48), 0.3)
    values[:12] += np.cos(math.tau * (HOURS[:48] / 24 - np.repeat([0.25, 0.5], 6)[:, None]))
    titles = ["early"] * 6 + ["late"] * 6 + ["flat"] * 28
    np.savetxt(tmp_path / "a.txt", np.c_[HOURS[:48], values.T], header=" ".join(["time", *titles]))
    line = f"trajectories {tmp_path / 'a.txt'} --period 20 28 --out {tmp_path / 'report'}"
    rows = [row.split() for row in CliRunner().invoke(command, line.split()).stdout.splitlines()]
    early, late, flat = (next(r for r in rows if r[:1] == [n]) for n in ("early", "late", "flat"))
    assert int(early[1]) + int(late[1]) >= 10 and int(flat[1]) <= 2
    assert [float(early[5]), float(late[5])] == approx([0.25, 0.5], abs=0.05)
    assert "Replicates" in (tmp_path / "report" / "report.html").read_text(encoding="utf-8")


def test_a_copy_of_a_species_is_no_further_evidence():
    random = np.random.default_rng(0)
    noise = random.normal(size=30)
    pool = Pool([prepared(0, name, HOURS[:30], noise) for name in "ab"])
    first, second = pool.drawn(np.array([0.0, 0, -9, -9, -60, 0, 0, 0]), random).series
    assert first.y == approx(second.y, abs=1e-6)
