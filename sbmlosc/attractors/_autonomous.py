"""The autonomous ODE that a model with delays, events or time in its rates becomes.

Constant delays become chains that are long enough for what the model does. Events and time are
held once they have had their effect.
"""

from dataclasses import replace

import numpy as np
import scipy
from sympy import Expr, Symbol

from sbmlosc.attractors._equilibria import first_point
from sbmlosc.attractors._long_run import long_run, step_budget, time_scales
from sbmlosc.attractors._recurrence import between, is_timed, timers
from sbmlosc.attractors._size_rule import sized
from sbmlosc.base import _thresholds as thresholds
from sbmlosc.base._errors import UnsupportedError
from sbmlosc.base._notes import Note
from sbmlosc.base._work import must_stop
from sbmlosc.codegen._system import System
from sbmlosc.model._chains import POINTS, RESOLVED, segments_of, with_chains, without_chains
from sbmlosc.model._functions import number
from sbmlosc.model._network import TIME, Event, Network
from sbmlosc.odes._right_hand_side import Ode

_FEWEST_SEGMENTS, _MOST_LINKS = 4, 400
# Of the typical response time, for a lag of 0.
_LEAST_LAG = 1e-7
_HELD_TIME = Symbol("time(held)")


def chained(system: System, segments: int = 0) -> System:
    """What the theory works on. By default the chains get as many `segments` as they need."""
    if not system.network.lagged:
        return system
    if segments:
        return _with_segments(system, segments, floored=False)

    def build() -> System:
        found = system.ode_memo("chained", lambda: _resolved(system))
        return found.with_size(system.size).read_as(system.conventions)

    return system.memo("chained", build)


def unchained(system: System) -> System:
    """What runs are made of: the model with its true delays."""
    network = system.network
    if network.lagged or not network.delays:
        return system

    def build() -> System:
        start = None if system.start is None else unchained_state(network, system.start)
        return replace(system, network=_true(network), start=start)

    return system.memo("unchained", build)


def _true(network: Network) -> Network:
    return network.memo("unchained", lambda: without_chains(network))


def unchained_state(network: Network, state: np.ndarray) -> np.ndarray:
    """With a past that is constant."""
    if not network.delays:
        return state
    true, place = _true(network), {each.stored: k for k, each in enumerate(network.variables)}
    place |= {each.output: place[each.signal] for each in true.lagged}
    return state[..., [place[each.stored] for each in true.variables]]


def _with_segments(system: System, segments: int, *, floored: bool) -> System:
    network = system.network
    # A power of ten, so that most sets of values share one network.
    least = _LEAST_LAG * 10.0 ** np.floor(np.log10(time_scales(system).typical))
    key = segments, least, floored
    longer = network.memo(("chained", *key), lambda: with_chains(network, *key))
    return replace(system, network=longer)


def _resolved(system: System) -> System:
    lagged = system.network.lagged
    for each in lagged:
        if system.network.reads(each.lag):
            raise UnsupportedError(
                f"The lag of {each.output} changes in time, and the analysis needs constant delays. "
                "integrate and simulate still apply."
            )
        system.constant_lag(each)
    found = _with_segments(system, segments := _FEWEST_SEGMENTS, floored=False)
    if floored := bool(long_run(found).reason):
        found = _with_segments(system, segments, floored=True)
    while shortfall := _shortfall(found):
        if (segments := 2 * segments) * POINTS * len(lagged) > _MOST_LINKS or must_stop():
            break
        finer = _with_segments(system, segments, floored=floored)
        # Longer chains take more steps, and a search that ran out of them has shown nothing.
        ran_out = len(long_run(finer).times) > 0.9 * step_budget(finer)
        if ran_out and long_run(found).behaviour == "repeats" != long_run(finer).behaviour:
            break
        found = finer
    if not shortfall:
        return found
    message = (
        f"The model changes too quickly, beside its longest delay, for the theory to follow: "
        f"{shortfall}. Runs and integrate are not affected."
    )
    return found.with_note(Note("delay-unresolved", message))


def _shortfall(system: System) -> str | None:
    if (defect := _defect(system)) > thresholds.DELAY_DEFECT:
        return f"its delayed values are off by {100 * defect:.2g} % of their swing"
    if _gain(system) > thresholds.DELAY_GAIN:
        return "it leaves out feedback at high frequencies, which may add noise or a fast rhythm"
    return None


def _defect(system: System) -> float:
    """How far a lasting swing is from solving the delay equation, as a share of that swing."""
    run, worst = long_run(system), 0.0
    times, first = np.unique(run.times, return_index=True)
    for each in system.network.delays if run.behaviour in ("repeats", "wanders") else ():
        lag = system.value(each.lag)
        signal, output = system.evaluate([each.signal, each.output], times, run.states[first])
        late = times >= max(run.times[run.tail], lag)
        if late.sum() > 1 and (swing := np.ptp(signal[late])) > 1e-4 * np.abs(signal[late]).max():
            with np.errstate(all="ignore"):
                past = scipy.interpolate.PchipInterpolator(times, signal)
                gaps = output[late] - past(times[late] - lag)
            mean_square = np.trapezoid(gaps**2, times[late]) / np.ptp(times[late])
            worst = max(worst, np.sqrt(mean_square) / swing)
    return worst


def _gain(system: System) -> float:
    """The strongest feedback through the delays, at rest, at the frequencies that the chains miss."""
    network, run = system.network, long_run(system)
    if run.behaviour not in ("settles", "creeps"):
        return 0.0
    named, segments = len(network.named), segments_of(network)
    slopes = np.nan_to_num(Ode(system).jacobian(run.times[-1], run.states[-1]))
    outlets = named - 1 + POINTS * segments * np.arange(1, len(network.delays) + 1)
    reads = np.array([[q.stored == each.signal for q in network.named] for each in network.delays])
    lags = np.array([system.value(each.lag) for each in network.delays])
    if not named or not lags.any():
        return 0.0
    own, lowest = slopes[:named, :named], RESOLVED * segments / lags.max()
    resonances = np.linalg.eigvals(own).imag
    gains = []
    for speed in (*lowest * 2.0 ** np.arange(8), *resonances[resonances > lowest][:8]):
        resolvent = speed * (1j + 1e-9) * np.eye(named) - own
        response = np.linalg.solve(resolvent, slopes[:named, outlets])
        missed = speed * lags >= 0.999 * RESOLVED * segments
        gains.append(np.abs(np.linalg.eigvals((reads @ response)[missed][:, missed])).max())
    return float(max(gains))


def resumed(event: Event, network: Network) -> Event:
    """For a frozen system. Its time runs on, and a trigger that holds has already fired."""
    lagged = {each.output: each.output for each in network.delays}

    def later(expr: Expr) -> Expr:
        (written_out,) = network.inlined([expr], {TIME: _HELD_TIME + TIME, **lagged})
        return written_out if TIME in network.reads(expr) else expr

    return replace(event.rewritten(later), initially_true=True)


def frozen(system: System, time: float, state: np.ndarray) -> System:
    """The system started from `state`, with no events and with time standing still at `time`."""
    network = system.network
    initial = system.initial_numbers | {
        each.stored: number(value) for each, value in zip(network.variables, state, strict=True)
    }
    message = (
        f"The model depends on time or has events. It is analysed as it stands at t = {time:.6g}, "
        "with time held there and no further events in the ODE."
    )
    initial[_HELD_TIME], notes = number(time), (*network.notes, Note("time-held", message))
    held = network.rewritten(lambda expr: expr.xreplace({TIME: _HELD_TIME}))
    held = replace(held, initial=initial, events=(), notes=notes)
    return replace(system, overrides={}, network=held)


def _without_timers(held: System, given: Network) -> System:
    """A drive that a timer keeps is held only once the timer stands still."""
    rules = held.network.rate_rules
    stopped = {each: number(0) for each in timers(given) if each in rules}
    return replace(held, network=replace(held.network, rate_rules={**rules, **stopped}))


def cycles_when_held(system: System) -> list[bool]:
    """For some phases of a locked model's drive: whether it cycles with the drive held there."""
    network, run = system.network, long_run(system)
    assert run.turn is not None and run.drive_period is not None
    times, states = run.turn
    events = tuple(resumed(each, network) for each in network.events if not is_timed(each, network))

    def cycles(time: float) -> bool:
        held = _without_timers(frozen(system, time, between(times, states, time)), network)
        held = replace(held, network=replace(held.network, events=events))
        return long_run(held).behaviour == "repeats"

    moments = times[0] + run.drive_period * (np.arange(4) + 0.5) / 4
    return system.ode_memo("cycles when held", lambda: [*map(cycles, moments)])


def outgrows(system: System) -> bool:
    """Whether time or events take the model to no lasting state, so that it is held at its start.

    A cycle of the held model is then not one of the model's own.
    """
    never_lasting = "grows", "fails", "unknown"
    return not system.network.autonomous and long_run(system).behaviour in never_lasting


def autonomous(system: System) -> System:
    """The system itself, or what it has become once time and events have had their effect."""
    if (system := chained(system)).network.autonomous:
        return system

    def build() -> System:
        run, held = long_run(system), 0 if outgrows(system) else -1
        still = frozen(system, run.times[held], run.states[held])
        return _without_timers(still, system.network) if run.drive_period else still

    return system.ode_memo("autonomous", build)


def without_past(system: System) -> System:
    """With chains for its delays. Those would sway the size, so it is chosen first."""
    return chained(sized(system)) if system.network.lagged else system


def resting_system(system: System) -> System:
    """The sized, autonomous system whose fixed points are meant."""
    system = without_past(system)

    def build() -> System:
        candidate = autonomous(system)
        if not (outgrows(system) or first_point(candidate)):
            at_start = frozen(system, 0.0, system.state)
            candidate = at_start if first_point(at_start) else candidate
        return candidate.with_size(sized(system).size)

    return sized(system) if system.network.autonomous else system.memo("resting", build)
