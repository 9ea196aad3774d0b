"""The verdict."""

import json
import math

import libsbml
import numpy as np
import pytest
from models import brusselator, codes, network, predator_and_prey, repressilator
from pytest import approx
from scipy.integrate import solve_ivp
from scipy.signal import welch

import sbmlosc

CASES = {
    "epidemic": (lambda: "epidemic", "noise-induced", 3.03),
    "simple epidemic": (lambda: "simple-epidemic", "noise-induced", 2.03),
    "default Brusselator": (lambda: "brusselator", "noise-induced", 6.4),
    "repressilator 1.5": (repressilator, "noise-induced", 101.7),
    "repressilator 2": (lambda: repressilator(2), "limit-cycle", 135),
    "Brusselator 2.5": (lambda: brusselator(300), "limit-cycle", 6.58),
    "predator-prey": (lambda: "predator-prey", "neutral", 0.199),
    "at the centre": (
        lambda: sbmlosc.load("predator-prey").with_values({"X": 5000}),
        "neutral",
        0.199,
    ),
    "gene expression": (lambda: "gene-expression", "none", None),
    "SIS": (lambda: "sis", "none", None),
    "one species": (lambda: "birth-death", "none", None),
    "extinction": (lambda: "sir", "none", None),
    "nothing moves": (lambda: network({"A": 1}), "none", None),
    "growth": (lambda: network({"A": 5, "B": 5}, "-> A; 1 + B", "-> B; A"), "none", None),
    "blow-up": (lambda: network({"A": 5}, "-> A; 1 + A^2"), "none", None),
    "singular": (lambda: network({"A": 5}, "A -> ; 1 + sqrt(A - 1)"), "undecided", None),
    "switch": (
        lambda: network({"X": 1}, "-> X; 6*X^2 + 6", "X -> ; X^3 + 11*X").with_size(30),
        "none",
        None,
    ),
    "adaptation": (
        lambda: network(
            {"A": 99, "B": 99}, "-> A; 100", "A -> ; A", "-> B; 3*A", "B -> ; 0.03*A*B"
        ),
        "none",
        None,
    ),
    "forced by time": (
        lambda: network({"A": 0, "B": 0}, "-> A; 50*(1 + sin(t))", "A -> B; A", "B -> ; B"),
        "forced",
        math.tau,
    ),
    "reset by events": (
        lambda: network({"A": 50}, "-> A; A", events=["A > 100: A = A/2"]),
        "limit-cycle",
        math.log(2),
    ),
    "rules that ring": (
        lambda: network({}, rules=["x' = 1 - y - x/10", "y' = x"], x=1, y=1),
        "undecided",
        None,
    ),
    "Hopf point": (
        lambda: sbmlosc.load("brusselator").with_values({"b": 200}),
        "noise-induced",
        6.6,
    ),
}


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_verdict(name, tmp_path):
    model, verdict, period = CASES[name]
    analysis = sbmlosc.analyse(model(), seed=1)
    assert analysis.verdict == verdict
    assert analysis.period == (period and approx(period, rel=0.06))
    result = json.loads(json.dumps(analysis.to_dict(), allow_nan=False))
    assert result.keys() >= {
        "format",
        "size",
        "pair",
        "reference",
        "verdict",
        "period",
        "notes",
        "estimates",
    }
    assert verdict in repr(analysis)
    if period is None or verdict == "forced":
        assert analysis.write(tmp_path).exists()


@pytest.mark.slow
def test_excitable_spikes_that_linear_noise_misses(shared):
    model = sbmlosc.load(shared / "biomodels/BIOMD0000000035.xml")
    model = model.with_values(
        {next(name for name in model.parameters if name.endswith("deltaR")): 0.05}
    )
    assert model.analyse(theory_only=True).verdict == "undecided"
    analysis = model.analyse(seed=1, max_error=0.1)
    assert analysis.verdict == "noise-induced" and "spikes" in analysis.evidence
    assert analysis.estimates["linear_noise"]["period"] is None
    repressor = model.simulate(np.linspace(0, 3000, 3001), runs=16, seed=2)["R"]
    frequencies, power = welch(repressor, nperseg=750, nfft=6000)
    peak = 1 / frequencies[power.mean(axis=0).argmax()]
    assert [each.period for each in analysis.rhythms] == [approx(peak, rel=0.1)]


@pytest.mark.slow
def test_the_spikes_are_told_of_a_species_that_has_a_name(shared):
    document = libsbml.readSBML(str(shared / "biomodels/BIOMD0000000035.xml"))
    document.getModel().getSpecies("R").setName("repressor")
    model = sbmlosc.load(document)
    model = model.with_values({name: 0.05 for name in model.parameters if name.endswith("deltaR")})
    evidence = model.analyse(seed=1, max_error=0.1).evidence
    assert "fire large spikes" in evidence and "repressor (R)" in evidence


def measles(size, infected):
    reactions = ("-> S; 0.02", "S -> ; 0.02*S", "S + I -> 2 I; 50*S*I", "I -> ; 10*I")
    return network({"S": 0.99, "I": infected}, *reactions, unit="mole").with_size(size)


@pytest.mark.slow
def test_a_fatal_first_trough_does_not_hide_the_endemic_rhythm():
    model = measles(1e6, 0.01)
    analysis = model.analyse(seed=1, max_error=0.2, budget=20)
    # At the endemic point the eigenvalues are -0.05 ± i sqrt(0.8 - 0.05²).
    assert analysis.verdict == "noise-induced"
    assert analysis.period == approx(math.tau / math.sqrt(0.8), rel=0.06)
    assert "From the initial state, though" in analysis.evidence
    assert {"fatal-start", "start-moved"} <= codes(analysis)
    literal = model.sample_oscillation(seed=1, budget=20)
    assert literal.extinct == literal.runs and not literal.distance


def test_a_population_that_dies_anywhere_keeps_its_own_start():
    analysis = measles(2000, 0.01).analyse(seed=1)
    assert analysis.verdict == "none" and analysis.sampled.extinct == analysis.sampled.runs
    assert not {"fatal-start", "start-moved"} & codes(analysis)


def test_a_net_law_that_makes_no_noise_is_named():
    net_laws = ("-> X; 100 - Y - X/10", "-> Y; X - 100")
    analysis = network({"X": 90, "Y": 90}, *net_laws).analyse(theory_only=True)
    assert (analysis.verdict, analysis.pair) == ("undecided", None)
    assert "law-cancels" in codes(analysis) and analysis.linear_noise.variance("X") == 0
    split = network({"X": 90, "Y": 90}, *net_laws, reading={"all_reversible": True})
    assert split.analyse(theory_only=True).verdict == "noise-induced"


def test_a_neutral_direction_does_not_hide_a_resonance():
    focus = ("-> S; 1000", "S + I -> 2 I; S*I/1000", "I -> ; 10*I")
    plain = network({"S": 9000, "I": 100}, *focus)
    # Z follows S, and also takes a random walk that nothing pulls back.
    walk = ("-> Z; S/100 + Z", "Z -> ; 100 + Z")
    wandering = network({"S": 9000, "I": 100, "Z": 1e6}, *focus, *walk)
    expected, analysis = (
        each.with_size(100).analyse(theory_only=True) for each in (plain, wandering)
    )
    assert analysis.verdict == "noise-induced" and "wandering-left-out" in codes(analysis)
    assert analysis.linear_noise.covariance("S", "I") == approx(
        expected.linear_noise.covariance("S", "I")
    )
    assert analysis.estimates["linear_noise"]["distance"] is None
    with pytest.raises(sbmlosc.UnsupportedError, match="marginal"):
        wandering.linear_noise()


CLOCK = ("-> X; 1", "2 X + Y -> 3 X; X^2*Y", "X -> Y; b*X", "X -> ; X")


def test_a_clock_keeps_time_beside_a_population_that_grows():
    model = network({"X": 1, "Y": 1, "N": 1}, *CLOCK, "-> N; 0.3*X*N", b=2.5, unit="mole")
    assert model.limit_cycle().period == approx(6.57728, rel=1e-3)


def test_a_cycle_that_events_end_is_no_limit_cycle():
    ending = ["t > 50: b = 1, g = 1"]
    model = network({"X": 1, "Y": 1, "N": 1}, *CLOCK, "-> N; g*N", b=2.5, g=0, events=ending)
    analysis = model.with_size(100).analyse(theory_only=True)
    assert (analysis.verdict, model.limit_cycle()) == ("none", None)
    assert "N grows" in analysis.evidence and "oscillate at first" in analysis.evidence


def test_a_burster_has_the_period_of_its_bursts():
    def hindmarsh_rose(_, state):
        x, y, z = state
        return y - x**3 + 3 * x**2 - z + 2, 1 - 5 * x**2 - y, 0.001 * (4 * (x + 1.6) - z)

    def spike(_, state):
        return state[0] - 1

    spike.direction = 1
    truth = solve_ivp(
        hindmarsh_rose, (0, 3000), [-1, 0, 2], "LSODA", events=spike, rtol=1e-9, atol=1e-9
    )
    spikes = truth.t_events[0]
    bursts = spikes[1:][np.diff(spikes) > 100]
    assert len(spikes) > 5 * len(bursts)
    rules = ["x' = y - x^3 + 3*x^2 - z + 2", "y' = 1 - 5*x^2 - y", "z' = 0.001*(4*(x + 1.6) - z)"]
    cycle = network({}, rules=rules, x=-1, y=0, z=2).limit_cycle()
    assert cycle.period == approx(bursts[-1] - bursts[-2], rel=1e-3)


def test_fractions_of_an_item_are_pointed_out():
    shares = network({"S": 0.99, "I": 0.01}, "S -> I; 2*S*I", "I -> S; I")
    assumed = shares.analyse(theory_only=True)
    assert assumed.size >= 100 and "size-assumed" in codes(assumed)
    assert "few-individuals" not in codes(assumed)
    literal = shares.with_size(1).analyse(theory_only=True)
    assert "few-individuals" in codes(literal) and "individuals" in literal.evidence


def test_events_that_only_noise_sets_off_are_sampled():
    laws = ("-> X; 100", "X -> ; X", "-> Y; X", "Y -> ; Y")
    model = network({"X": 0, "Y": 0}, *laws, events=["X >= 102: X = 0"])
    assert model.analyse(theory_only=True).verdict == "undecided"
    analysis = model.analyse(seed=1, budget=8)
    runs = model.simulate(np.linspace(50, 300, 2501), runs=16, seed=2)
    distance = np.hypot(runs["X"] - 100, runs["Y"] - 100).mean()
    assert analysis.sampled.distance.mean == approx(distance, rel=0.03)
    assert analysis.verdict == "noise-induced" and "noisy-events" in codes(analysis)
    assert analysis.estimates["master_equation"] is None
    out_of_reach = network({"X": 0, "Y": 0}, *laws, events=["X >= 300: X = 0"])
    assert "noisy-events" not in codes(out_of_reach.analyse(theory_only=True))


@pytest.mark.slow
@pytest.mark.parametrize(
    "events",
    [
        ["X > 104 && X < 112: X = 0"],
        ["X == 105: X = 0"],
        ["!(X <= 104 || X >= 112): X = 0"],
        ["X > 105 && t - last > 10: X = 0, last = t"],
        ["X > 105 && waited > 10: X = 0, last = t"],
        [
            "X > 105 && ready > 0: ready = 0, last = t",
            "ready < 1 && t > last + 5: X = 0, ready = 1",
        ],
    ],
    ids=["band", "equality", "negation", "refractory", "through a rule", "cascade"],
)
def test_noisy_resets_give_the_spectral_peak_of_plain_runs(events):
    laws = ("-> X; 100", "X -> ; X", "-> Y; X", "Y -> ; Y")
    timers = {"rules": ["waited = t - last"], "waited": 0, "last": 0, "ready": 1}
    model = network({"X": 0, "Y": 0}, *laws, events=events, **timers)
    runs = model.simulate(np.linspace(50, 550, 2501), runs=64, seed=2)
    frequencies, power = welch(runs["X"], fs=5, nperseg=300, nfft=3000)
    period = 1 / frequencies[power.mean(axis=0).argmax()]
    analysis = model.analyse(seed=1, budget=8)
    assert (analysis.verdict, analysis.period) == ("noise-induced", approx(period, rel=0.1))


@pytest.mark.parametrize(
    ("trigger", "verdict"),
    [
        ("X > 105 && c > 10", "undecided"),
        ("X > 300 && c > 10", "none"),
        ("X > 105 && t < 9", "none"),
    ],
)
def test_a_timer_that_only_noise_resets_is_not_said_to_grow_for_good(trigger, verdict):
    events = [f"{trigger}: X = 0, c = 0"]
    model = network({"X": 0}, "-> X; 100", "X -> ; X", rules=["c' = 1"], events=events, c=0)
    assert model.analyse(theory_only=True).verdict == verdict


@pytest.mark.parametrize("seed", range(4))
def test_the_period_of_a_sharp_line(seed):
    light = "piecewise(200, t - 24*floor(t/24) < 12, 50)"
    analysis = network({"X": 100}, f"-> X; {light}", "X -> ; X").analyse(seed=seed, budget=2)
    assert analysis.period == approx(24, rel=1e-3)
    assert analysis.sampled.period.mean == approx(24, rel=3e-3)


def test_a_ramp_forces_nothing():
    model = network({"X": 1, "Y": 1}, *CLOCK, b=0, rules=["b = 2.5*(1 - exp(-t/100))"], unit="mole")
    analysis = model.analyse(theory_only=True)
    assert (analysis.verdict, analysis.period) == ("limit-cycle", approx(6.57728, rel=2e-3))


def test_a_switch_beyond_the_search_is_named():
    model = network({"X": 1, "Y": 1}, *CLOCK, b=2.5, events=["t > 1e6: b = 1"], unit="mole")
    assert "until t = 1e+06" in model.analyse(theory_only=True).evidence


def test_a_polar_ode_that_runs_off_gives_no_distance():
    polar = predator_and_prey(5000).polar_ode()
    assert math.isnan(polar.distance) and "polar-negative" in codes(polar)


def test_an_absent_predator_does_not_make_the_prey_dead():
    model = predator_and_prey(2500, predators=0)
    analysis = model.analyse(seed=1)
    assert (analysis.verdict, analysis.pair, analysis.sampled.extinct) == ("none", None, 0)
    # The logistic process has the variance K.
    distance = model.sample_oscillation(pair=("N", "P"), seed=1).distance
    assert distance.mean == approx(math.sqrt(2 * 2500 / math.pi), rel=0.05)


def test_turning_that_comes_from_the_lattice_is_explained():
    ring = network({"A": 200, "B": 0, "C": 0}, "A -> B; A", "B -> C; B", "C -> A; C")
    assert "loops of single jumps" in ring.analyse(theory_only=True).advice


def test_a_model_that_cannot_start_gets_no_verdict():
    with pytest.raises(sbmlosc.SolverError, match="reaction r1 is nan"):
        network({"A": 0}, "-> A; sqrt(A - 1)").analyse()


def test_several_attractors_are_noted():
    assert "several-attractors" in codes(sbmlosc.analyse(CASES["switch"][0](), theory_only=True))


@pytest.mark.slow
def test_disagreement_says_what_to_trust():
    analysis = repressilator().analyse(seed=1, max_error=0.1)
    assert analysis.pair == ("PX", "PY")
    assert "Trust the sampled" in analysis.advice and "polar ODE" in analysis.advice


def test_small_models_get_the_exact_estimate():
    estimates = sbmlosc.analyse("brusselator", theory_only=True).estimates
    assert (
        estimates["master_equation"]["distance"] == approx(32.882, rel=1e-4)
        and estimates["sampled"] is None
    )


@pytest.mark.slow
def test_the_reference_lies_inside_the_cycle(shared):
    for number in (3, 21, 35, 98):
        analysis = sbmlosc.analyse(shared / f"biomodels/BIOMD{number:010}.xml", theory_only=True)
        cycle = analysis.estimates["limit_cycle"]
        assert abs(cycle["angular_speed"]) == approx(math.tau / cycle["period"])


def test_a_budget_too_small_for_any_run_leaves_the_theory():
    stiff = network({"A": 1e6, "B": 1e6}, "A <-> B; 1e9*(A - B)", "-> A; 1e6", "A -> ; A")
    analysis = stiff.analyse(budget=1, method="direct")
    assert (analysis.verdict, analysis.sampled) == ("none", None) and "no-sampling" in codes(
        analysis
    )
