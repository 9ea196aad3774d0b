"""The estimates of an oscillation. Every table and column is made from the list at the end."""

import contextlib
import math
from collections.abc import Callable, Mapping, Sequence
from dataclasses import dataclass, replace
from typing import Any, NamedTuple

import numpy as np

from sbmlosc.attractors._autonomous import cycles_when_held
from sbmlosc.attractors._equilibria import Equilibrium
from sbmlosc.attractors._limit_cycle import LimitCycle
from sbmlosc.base._errors import Error
from sbmlosc.base._interval import Estimate
from sbmlosc.base._notes import Note
from sbmlosc.model._network import refuse_memory
from sbmlosc.noise_theory._dynamics import Dynamics
from sbmlosc.noise_theory._linear_noise import LinearNoise
from sbmlosc.noise_theory._normal_form import is_beyond_linear, near_hopf
from sbmlosc.odes._conservation import reduction_of
from sbmlosc.polar._plane import Plane, winding
from sbmlosc.polar._polar_ode import solve_in
from sbmlosc.sampling._run_summary import RunSummary
from sbmlosc.sampling._sampled_oscillation import SampledOscillation
from sbmlosc.spectra._harmonics import are_near
from sbmlosc.spectra._line import Line

QUANTITIES = ("distance", "angular_speed", "period", "quality_factor")
# The master equation is solved only where it needs no more states than this, or a tenth in more
# than two dimensions.
_MOST_STATES = 150_000
# A peak this far from its eigenvalue's frequency is broad, and gives the period in its place.
_OFF_PEAK = 0.02
# A species moves with a mode if that holds this share of its variance.
_MOSTLY = 0.8
# A lock is broken if the runs keep less than this share of its variance in step.
_KEPT = 0.5

Columns = Sequence[tuple[str, np.ndarray]]


@dataclass(frozen=True, eq=False, kw_only=True)
class Subject:
    """The model as far as it is known before any estimate is made."""

    dynamics: Dynamics
    # Whether anything fluctuates about the attractor, and whether that can set off events.
    noisy: bool
    noisy_events: bool
    plane: Plane | None
    runs: RunSummary | None = None


class Finding(NamedTuple):
    """`numbers` become the JSON: any of `QUANTITIES`, their `_error`s, and whatever else there is."""

    numbers: Mapping[str, Any]
    notes: tuple[Note, ...] = ()
    # The public result behind the numbers, if there is one.
    result: Any = None
    # Tables for the report's folder, by file name.
    tables: Callable[[], Mapping[str, Columns]] = dict
    # The oscillations that it sees, from which the rhythms are made.
    lines: Sequence[Line] = ()


@dataclass(frozen=True)
class Estimator:
    """`name` is its key in the JSON and the start of its columns; `title` is its row in tables."""

    name: str
    title: str
    # None where it does not apply. An `Error` becomes a note, and the other estimates go on.
    find: Callable[[Subject], Finding | None]
    # What a rhythm rests on if its figures come from here. None if this finds no lines.
    basis: str | None = None
    # The end of a sentence about it: why to trust it over the others, or else why not.
    merit: str | None = None
    failing: str | None = None
    # How a sentence names it, if not as "the" and its title.
    phrase: str | None = None

    @property
    def exact(self) -> bool:
        """Whether its lines overrule even the runs."""
        return self.basis == "master equation"

    @property
    def has_intervals(self) -> bool:
        return self.basis == "runs"

    @property
    def subject(self) -> str:
        return self.phrase or f"the {self.title}"

    @property
    def code(self) -> str:
        """Of the note that says why it could not be made."""
        return f"no-{self.name.replace('_', '-')}"


def _under_noise(dynamics: Dynamics, runs: RunSummary | None) -> list[Line]:
    """What noise leaves of the lines that the ODE keeps in step with a drive.

    A clock that is shaken loose becomes a rhythm of its own, beside the line of the drive.
    """
    own = dynamics.ode_lines
    if runs is None or runs.in_step is None or not runs.enough or dynamics.in_step is None:
        return own
    watched, size = list(runs.planned.watched), dynamics.system.omega
    # With several cycles in a period, this is their line and not the drive's.
    line, (cycles, periods) = min(own, key=lambda each: each.period.mean), runs.in_step.locking
    frequency = line.frequency * (cycles if len(own) == 1 else 1)
    lead = int(line.prominences(1 / size)[watched].argmax())
    kept = runs.kept_in_step(frequency, lead)
    whole = dynamics.in_step.near(frequency)[watched[lead]]
    rivals = (each for each in runs.noise_lines if are_near(each.frequency, frequency))
    is_outweighed = periods == 1 and any(each.amplitudes[lead] > kept for each in rivals)
    is_lost = kept**2 < _KEPT * (size * whole) ** 2
    # A model with no cycle of its own has no time to keep but the drive's.
    held = cycles_when_held(dynamics.original) if is_lost or is_outweighed else [False]
    if not (all(held) or (any(held) and is_lost)):
        return own
    free = replace(line, forced=False, period=Estimate(1 / frequency))
    return [free, runs.in_step.drive.placed(watched, dynamics.dimension, size)]


def _limit_cycle(subject: Subject) -> Finding | None:
    """The ODE's own cycle, with its phase diffusion to first order."""
    cycle, plane = subject.dynamics.cycle, subject.plane
    lines = _under_noise(subject.dynamics, subject.runs)
    if cycle is None:
        return Finding({}, lines=lines) if lines else None
    kept = ("quality_factor", "period_variance", "coherence_time", "multipliers")
    numbers = {name: getattr(cycle, name) for name in kept}
    numbers["period"] = subject.dynamics.period
    if cycle.quality_factor and cycle.first_order_holds and len(lines) == 1:
        lines = [replace(lines[0], quality_factor=Estimate(cycle.quality_factor))]
    else:
        numbers["quality_factor"] = None
    if plane is not None:
        path = cycle.orbit.states[:, plane.positions] * plane.system.omega
        radius = np.linalg.norm(path - plane.counts, axis=1)
        turns = round(winding(path, plane.counts[None])[0][0])
        numbers["distance"] = np.trapezoid(radius, cycle.times) / cycle.period
        numbers["angular_speed"] = turns * math.tau / cycle.period
    return Finding(numbers, cycle.notes, LimitCycle(cycle), lines=lines)


def _polar_ode(subject: Subject) -> Finding | None:
    """The long-run means of Júlvez's polar ODE."""
    if subject.noisy:
        refuse_memory(subject.dynamics.system.network, "Like the drift, it")
    if subject.plane is None or not subject.noisy or subject.dynamics.driven:
        return None
    polar, numbers = solve_in(subject.dynamics, subject.plane), {}
    if math.isfinite(polar.distance):
        numbers = {"distance": polar.distance, "angular_speed": polar.angular_speed}
        numbers["period"] = 1 / polar.frequency if polar.frequency else math.nan

    def tables() -> dict[str, Columns]:
        path = [("time", polar.times), ("radius", polar.radius), ("angle", polar.angle)]
        counts = [(f"{name} count", polar.counts(name)) for name in polar.pair]
        return {"polar-ode.csv": path + counts}

    # The estimates stand side by side, which says more than this caution does.
    notes = tuple(note for note in polar.notes if note.code != "polar-amplitude")
    return Finding(numbers, notes, polar, tables)


def _is_about(plane: Plane | None, point: Equilibrium) -> bool:
    at = list(plane.positions) if plane else []
    return plane is not None and np.allclose(plane.state[at], point.state[at], rtol=1e-3, atol=0)


def _linear_noise(subject: Subject) -> Finding | None:
    dynamics, plane = subject.dynamics, subject.plane
    at = list(plane.positions) if plane else []
    # About a driven cycle, it holds only while the runs keep to that.
    holds = subject.noisy and _under_noise(dynamics, subject.runs) is dynamics.ode_lines
    lines = dynamics.noise_lines if holds else []
    numbers: dict[str, float | None] = dict.fromkeys(QUANTITIES)
    if lines and lines[0].variable is not None:
        line = max(lines, key=lambda each: dynamics.prominence(each, at or None))
        numbers |= {"period": line.period.mean, "quality_factor": line.quality_factor.mean}
    lines = [
        replace(line, quality_factor=Estimate()) if is_beyond_linear(dynamics, line) else line
        for line in lines
    ]
    if (noise := dynamics.noise) is None:
        cause = subject.noisy and dynamics.noise_failure
        notes = (Note(LINEAR_NOISE.code, f"No linear noise: {cause}"),) if cause else ()
        return Finding(numbers if numbers["period"] else {}, notes, lines=lines)
    has_spread = not (set(at) & set(reduction_of(noise.system).loose) or noise.linear.wanders)
    if has_spread and _is_about(plane, noise.point):
        numbers |= {"distance": noise.distance(at), "angular_speed": noise.angular_speed(at)}
    return Finding(numbers, noise.notes, LinearNoise(noise), lines=lines)


def _normal_form(subject: Subject) -> Finding | None:
    """The noisy normal form, near a supercritical Hopf point."""
    dynamics, plane = subject.dynamics, subject.plane
    if not subject.noisy or subject.noisy_events:
        return None
    if (noisy := near_hopf(dynamics)) is None or (line := noisy.line) is None:
        return None
    numbers = {"period": line.period.mean, "quality_factor": line.quality_factor.mean}
    at, link = list(plane.positions) if plane else [], reduction_of(dynamics.system).link
    if plane and link[at].any(axis=1).all() and _is_about(plane, noisy.point):
        numbers["distance"] = noisy.distance(at, plane.counts)
        first, second = link[at] @ noisy.form.mode
        area = (first * second.conjugate()).imag
        # Only a pair that moves with the mode, and not along a line, turns at its frequency.
        if abs(area) > 0.05 * abs(first * second) and line.shares[at].min() > _MOSTLY:
            numbers["angular_speed"] = math.copysign(noisy.eigenvalue.imag, area)
    return Finding(numbers, lines=[line] * noisy.corrects)


def _states_needed(dynamics: Dynamics) -> float:
    """Roughly: a box about the bulk, or else the ways to share out a few individuals."""
    reduction = reduction_of(dynamics.system)
    free, core = reduction.free, reduction.core
    box = math.prod(np.maximum(8 * dynamics.spread[free], 3.0).tolist())
    if dynamics.noise is None:
        return box
    spread = math.sqrt(abs(dynamics.noise.covariance[np.ix_(core, core)].sum()))
    most = round(np.abs(dynamics.noise.means[core]).sum() + 6 * spread)
    return min(box, math.comb(most + len(free), most)) if most < 100 else box


def _lead(dynamics: Dynamics) -> int | None:
    """The variable that shows the rhythm best, by theory."""
    for line in dynamics.lines:
        clearest = int(line.prominences(1 / dynamics.system.omega).argmax())
        return clearest if line.variable is None else line.variable
    return None


def _master_equation(subject: Subject) -> Finding | None:
    """The exact stationary means, period and Q, where the states are few enough for that to be quick."""
    dynamics, plane = subject.dynamics, subject.plane
    if subject.noisy:
        refuse_memory(dynamics.system.network, "It")
    if plane is None or not subject.noisy or subject.noisy_events:
        return None
    system = dynamics.system
    if dynamics.driven or dynamics.neutral or system.network.rate_rules:
        return None
    limit = _MOST_STATES if len(reduction_of(system).free) <= 2 else _MOST_STATES // 10
    if _states_needed(dynamics) > limit / 2:
        return None
    from sbmlosc.master_equations._spectrum import ExactSpectra
    from sbmlosc.master_equations._stationary import Law, law_of_pair, turning

    def solve() -> tuple[Law | None, ExactSpectra | None, Line | None]:
        law = spectra = line = None
        with contextlib.suppress(Error):
            law = law_of_pair(system, plane.positions, max_states=limit)
            line = (spectra := ExactSpectra(law, _lead(dynamics))).line
        return law, spectra, line

    # This is asked for again once the runs are in.
    law, spectra, line = system.memo(("law", plane.positions), solve)
    try:
        means = turning(law, plane.positions, plane.counts) if law else ()
    except Error:
        return None
    if not (numbers := dict(zip(QUANTITIES, means, strict=False))):
        return None
    if line is None:
        return Finding(numbers, result=spectra)
    # A rhythm's period is that of its peak, and a broad one lies off its eigenvalue.
    if line.peak and abs(line.peak.frequency / line.frequency - 1) > _OFF_PEAK:
        line = replace(line, period=Estimate(1 / line.peak.frequency))
    numbers |= {"period": line.period.mean, "quality_factor": line.quality_factor.mean}
    return Finding(numbers, result=spectra, lines=[line] * bool(line.peak))


def _sampled(subject: Subject) -> Finding | None:
    if subject.runs is None:
        return None
    sampled = SampledOscillation(subject.runs)
    repeated = "format", "pair", "reference", "seed", "notes"
    numbers = {key: value for key, value in sampled.to_dict().items() if key not in repeated}
    runs, system = subject.runs, subject.dynamics.system
    seen = runs.noise_lines or [line for line in [runs.spike_line] if line]
    positions = [system.network.index[name] for name in runs.species]
    place = positions, subject.dynamics.dimension, system.omega
    lines = [line.placed(*place) for line in seen if runs.enough]
    return Finding(numbers, sampled.notes, sampled, lambda: _tables(sampled), lines)


def _tables(sampled: SampledOscillation) -> dict[str, Columns]:
    if sampled.runs == sampled.extinct:
        return {}
    means = [("time", sampled.times)]
    means += [("radius", sampled.mean_radius), ("angle", sampled.mean_angle)]
    means += [(f"{name} polar", values) for name, values in sampled.mean_polar.items()]
    means += [(f"{name} Cartesian", values) for name, values in sampled.mean_cartesian.items()]
    powers = [(f"{name} power", sampled.spectrum(name)) for name in sampled.mean_cartesian]
    spectrum = [("frequency", sampled.frequencies), *powers]
    return {"mean-trajectories.csv": means, "spectrum.csv": spectrum}


# Of those with a merit, the first that has a number is the one to trust. Of those that see a
# rhythm, the last gives its figures, unless an earlier one is exact.
ESTIMATORS = [
    LIMIT_CYCLE := Estimator(
        "limit_cycle", "ODE cycle", _limit_cycle, "theory", failing="has no noise in it"
    ),
    POLAR_ODE := Estimator(
        "polar_ode",
        "polar ODE",
        _polar_ode,
        failing="follows one mean state and ignores the spread around it",
    ),
    LINEAR_NOISE := Estimator(
        "linear_noise",
        "linear noise",
        _linear_noise,
        "theory",
        failing="holds only for small fluctuations",
        phrase="linear noise",
    ),
    NORMAL_FORM := Estimator(
        "normal_form", "normal form", _normal_form, "theory", failing="holds only near a Hopf point"
    ),
    Estimator(
        "master_equation", "master equation", _master_equation, "master equation", "is exact"
    ),
    SAMPLED := Estimator(
        "sampled",
        "sampled",
        _sampled,
        "runs",
        "comes from the process itself",
        phrase="the sampled estimate",
    ),
]
