"""Populations that fall very low and can grow back, as prey and infections do.

Below its absolute tolerance a solver has only noise, of either sign, and such a population would
multiply that noise. So while one is low, its error is held relative to its own value. A long fall
would take many steps that way, and is followed in the log domain, where it is a straight line.
What cannot grow back has its tolerance lowered only for as long as it drives others.
"""

import collections
import functools
import math
from typing import NamedTuple

import numpy as np
import scipy.sparse
import sympy
from scipy.sparse.csgraph import breadth_first_order, connected_components
from sympy import Expr

from sbmlosc.codegen._derivatives import gradients
from sbmlosc.codegen._kernels import helper, kernel, subroutine
from sbmlosc.codegen._routine import Routine, Tape, run
from sbmlosc.codegen._struct import Indices, Reals, Struct
from sbmlosc.codegen._system import System
from sbmlosc.model._channels import Signs
from sbmlosc.model._network import Network
from sbmlosc.odes._bdf import STRAIN, Bdf, share_of_error
from sbmlosc.odes._field import evaluate
from sbmlosc.odes._past import signals_of
from sbmlosc.odes._right_hand_side import Ode, starting_scales

# What is known of a variable. One that is ASKED about waits for `Regrowth`.
UNKNOWN, ASKED, FADING, REGROWS, FOLLOWED, LOGGED, ABANDONED = range(7)
# What `watch` returns.
CALM, QUESTION, NEW_DOMAIN, EXTINCTION = range(4)
# In floors. A population this far down is taken as extinct, before it underflows.
_EXTINCT, _NO_ATOL = 1e-200, 1e-220
# A law such as (L/T)² overflows before that, though its rate per capita has long stopped changing.
_TRACE = 1e-30
# Changing the domain restarts the solver, which costs about as much as this many steps.
_WORTH_LOGS = 40
# Failed steps, beyond those that good ones make up for. They show that only rounding is left to follow.
_MOST_STRAIN = 40 * STRAIN
# A group's members need not be low together each time that one of them is.
_MOST_QUESTIONS = 3
_FEW = 1e-30
# What fades is weighed after each fall by this factor, and then once in so many steps, in turns.
_STAGE, _TURNS = 0.01, 8
# Noise is said to drive others if they would miss so many of their tolerances in one step.
_MOST_MISSED = 1e4
_MOMENTS = np.append(0.0, np.geomspace(0.013, 1.7e4, 15))


class Troughs(Struct):
    atol: Reals
    # Where the relative error would be a hundred times `rtol`.
    floors: Reals
    # Below these a variable is looked at: its floor, or less if it was last seen to be harmless.
    levels: Reals
    # Whether each has been below its floor, and is not yet well above it again.
    watched: Indices
    # The largest magnitudes so far, padded for `quad`.
    peaks: Reals
    kinds: Indices
    questions: Indices
    # Whether each was given, or has come down from above its tolerance. If not, it is noise.
    trusted: Indices
    # The steps that falling populations have held the solver to since it last started.
    effort: int
    may_log: int
    # When each was taken as extinct, or given up on.
    ended: Reals
    any_ended: int


class _Group(NamedTuple):
    members: np.ndarray
    # With all that feed them.
    upstream: np.ndarray
    # Whether they read anything else, which may turn a loss into a gain.
    coupled: bool


class Flows:
    """The terms of the ODE, once for each sign that they can have: what each reads and changes."""

    def __init__(self, system: System) -> None:
        network = system.network
        species = {each.stored for each in network.variables if each.kind == "species"}
        signs = Signs(network, system.negative, species)
        changes = collections.defaultdict[Expr, dict[int, float]](dict)
        for member, derivative in enumerate(network.derivatives[: len(network.named)]):
            for part in sympy.Add.make_args(derivative):
                step, rate = part.as_coeff_Mul()
                for term in signs.terms(rate, lambda *_: True):
                    factor, flow = term.as_coeff_Mul()
                    changes[flow][member] = changes[flow].get(member, 0.0) + float(step * factor)
        flows = [(flow, sign) for flow in changes for sign in (1, -1) if signs.of(flow) != -sign]
        dimension, past = len(network.moving), signals_of(system, counts=False)[0]
        terms = [
            (k, i, sign * x) for k, (f, sign) in enumerate(flows) for i, x in changes[f].items()
        ]
        rows, members, steps = np.reshape(terms, (-1, 3)).T
        places = rows.astype(int), members.astype(int)
        self.steps = scipy.sparse.csr_array((steps, places), shape=(len(flows), dimension))
        # For each variable, itself or the one whose past it is: births from that are births too.
        self.sources = np.append(np.arange(len(network.variables) - len(past)), past)
        entries = [
            (slope, row, self.sources[place - 1], signs.of(flows[row][0]) or 0)
            for row, slopes in enumerate(gradients([system.observer()(each) for each, _ in flows]))
            for place, slope in slopes.items()
            if self.sources[place - 1] < dimension
        ]
        # For each slope: its flow, the variable that it reads, and the flow's sign if that is known.
        self.entries = np.array([entry[1:] for entry in entries], int).reshape(-1, 3)
        self.groups = functools.lru_cache(1024)(functools.partial(self._groups, network))
        self.candidates = np.zeros(dimension, bool)
        for group in self._groups(network, np.ones(dimension, bool).tobytes()):
            self.candidates[group.upstream] = True
        kept = np.flatnonzero(self.candidates[self.entries[:, 1]])
        self.entries, self.slopes = self.entries[kept], Tape([entries[k][0] for k in kept])
        # Shares of each scale, such that no difference cancels by chance.
        self.uneven = 0.3 + np.arange(dimension) * 0.618034 % 0.4
        self.moments = _MOMENTS if 0 in self.slopes.inputs else _MOMENTS[:1]

    def _groups(self, network: Network, flagged: bytes, counted: bytes = b"") -> list[_Group]:
        """Those with births among the flagged variables, by way of the slopes that are counted.

        Without those, all that could have births whichever slopes count, as could a part of them.
        """
        reads = np.frombuffer(flagged, bool)[self.entries[:, 1]]
        rows, drivers, _ = self.entries[reads & np.frombuffer(counted or b"\1", bool)].T
        steps, dimension = self.steps[rows].tocoo(), len(flagged)
        driver, made = drivers[steps.row], steps.data > 0
        ends = steps.col[made], driver[made]
        feeds = scipy.sparse.csr_array((steps.data[made], ends), shape=(dimension, dimension))
        labels = connected_components(feeds, connection="strong")[1]
        # A birth makes more than it takes of what drives it, and leads back to that.
        own = (labels[steps.col] == labels[driver]) & (made | (steps.col == driver) | bool(counted))
        gains, found = np.bincount(steps.row, steps.data * own, len(rows)), []
        for label in np.unique(labels[drivers[gains > 0]]):
            members = np.flatnonzero(labels == label)
            stored = {network.moving[each].stored for each in members}
            coupled = any(network.reads(network.derivatives[each]) - stored for each in members)
            upstream = breadth_first_order(feeds, members[0], return_predecessors=False)
            found.append(_Group(members, upstream, coupled))
        return found


class Regrowth:
    """Answers the kernel's question: which low variables are in a group with births, or feed one?

    That rests on the model's structure and not on the present state, since what is a loss now may
    be a gain later. It is asked a few times at most for each variable.
    """

    def __init__(self, system: System, troughs: Troughs) -> None:
        self._system, self._troughs, self._asked = system, troughs, set[bytes]()
        self._flows = flows = system.network.memo(("flows", system.negative), lambda: Flows(system))
        hopeless = ~flows.candidates & (troughs.kinds < REGROWS)
        troughs.kinds[hopeless], troughs.questions[hopeless] = FADING, _MOST_QUESTIONS

    def answer(self, moving: np.ndarray) -> None:
        flows, system, troughs = self._flows, self._system, self._troughs
        troughs.kinds[troughs.kinds == ASKED], sizes = FADING, np.abs(moving) / troughs.floors
        # When one member of a group is low, the others may still be well above their floors.
        for low in (sizes < 1.0) & flows.candidates, (sizes < 1e3) & flows.candidates:
            # Once prey have come back, their predators can.
            while (flagged := low.tobytes()) not in self._asked and flows.groups(flagged):
                self._asked.add(flagged)
                for members, upstream, coupled in flows.groups(flagged, self._lasting(low)):
                    if coupled or grows_at(system, 0.0, system.state, members):
                        low[upstream], troughs.levels[upstream] = False, troughs.floors[upstream]
                        troughs.kinds[upstream] = np.maximum(troughs.kinds[upstream], REGROWS)

    @functools.cached_property
    def _test(self) -> tuple[Routine, np.ndarray]:
        usual = self._system.state.copy()
        usual[: len(self._flows.uneven)] = self._flows.uneven * starting_scales(self._system)
        return self._flows.slopes.routine(self._system), usual

    def _lasting(self, low: np.ndarray) -> bytes:
        flows = self._flows
        lasts = np.zeros(len(flows.entries), bool)
        work = np.empty((3, 1 + len(flows.sources) + len(lasts)))
        _test_slopes(*self._test, low, flows.sources, flows.moments, flows.entries, work, lasts)
        return lasts.tobytes()


@kernel
def _test_slopes(
    slopes: Routine,
    usual: np.ndarray,
    low: np.ndarray,
    sources: np.ndarray,
    moments: np.ndarray,
    entries: np.ndarray,
    work: np.ndarray,
    lasts: np.ndarray,
) -> None:
    """Flag the slopes that make a flow larger, and last as the `low` variables fall by `_FEW`."""
    inputs, first, is_off = work[0], work[1], work[2]
    for time in moments:
        for share in (_FEW, _FEW * _FEW):
            for k in range(len(lasts)):
                first[k] = slopes.outputs[k]
            inputs[0] = time
            for i, source in enumerate(sources):
                inputs[1 + i] = usual[source] * (
                    share if source < len(low) and low[source] else 1.0
                )
            run(slopes, inputs)
        for k in range(len(lasts)):
            ratio = abs(slopes.outputs[k] / first[k])
            lasts[k] |= ratio > _FEW**0.1 and slopes.outputs[k] * entries[k, 2] >= 0
            is_off[k] = ratio != ratio and (time == 0 or is_off[k] != 0)
    # A flow with no slope at any moment is switched off for now, as in a lockdown.
    for k in range(len(lasts)):
        lasts[k] |= is_off[k] != 0


def grows_at(system: System, time: float, state: np.ndarray, members: np.ndarray) -> bool:
    """Whether a few of these members would multiply in this state."""
    state = state.copy()
    state[members] = _FEW * starting_scales(system)[members]
    slopes = np.nan_to_num(Ode(system).jacobian(time, state)[np.ix_(members, members)])
    return bool(np.linalg.eigvals(slopes).real.max() > 1e-9 * np.abs(slopes).max())


@helper
def begin(troughs: Troughs, bdf: Bdf, state: Reals) -> None:
    """Work out all that follows from the tolerances. Until now, noise and floors are factors."""
    for i in range(bdf.field.dimension):
        bdf.atol[i] = atol = troughs.atol[i]
        bdf.field.noise[i] *= atol
        troughs.levels[i] = troughs.floors[i] = troughs.floors[i] * atol / bdf.rtol
        troughs.peaks[i], troughs.trusted[i] = abs(state[i]), state[i] > 0


@helper
def _bottom(bdf: Bdf) -> float:
    return _TRACE if bdf.undefined > _MOST_STRAIN // 4 else _EXTINCT


@helper
def watch(troughs: Troughs, bdf: Bdf, fresh: bool) -> int:
    """Before a step, choose which variables to follow. `fresh` says that there was no last step."""
    state, floors, watched, kinds = bdf.differences, troughs.floors, troughs.watched, troughs.kinds
    # What has faded into noise may come to drive others later, so each has its turn to be weighed.
    turn = bdf.attempts // _TURNS % bdf.width if bdf.attempts % _TURNS == 0 else -1
    outcome, any_nascent = CALM, False
    for i in range(bdf.field.dimension):
        value, floor = state[i], floors[i]
        if value > floor and not watched[i]:
            continue
        trusted = (value > troughs.atol[i]) | ((troughs.trusted[i] != 0) & (value > 0))
        troughs.trusted[i], watched[i] = trusted | (kinds[i] == LOGGED), 1
        bdf.nascent[i] = nascent = ((value == 0) | (bdf.nascent[i] != 0)) & (abs(value) < floor)
        any_nascent |= nascent
        is_low = trusted & (value < troughs.levels[i])
        if i == turn and kinds[i] == FADING:
            is_low |= 0 < abs(value) < bdf.atol[i]
        if is_low | (kinds[i] > REGROWS) | (bdf.atol[i] < troughs.atol[i]):
            outcome = max(outcome, _watch_low(troughs, bdf, i, fresh, is_low))
        elif value > 10 * floor:
            troughs.levels[i], watched[i] = floor, 0
            if kinds[i] == FADING and troughs.questions[i] < _MOST_QUESTIONS:
                kinds[i] = UNKNOWN
    bdf.any_nascent = any_nascent
    return outcome


@subroutine
def _watch_low(troughs: Troughs, bdf: Bdf, i: int, fresh: bool, is_low: bool) -> int:
    kind, value, floor = troughs.kinds[i], bdf.differences[i], troughs.floors[i]
    # What rises from nothing is fed, and relative accuracy would be out of reach for it.
    falls = (
        bdf.differences[bdf.width + i] < 0
        if not fresh
        else value < 100 * troughs.atol[i] or kind == LOGGED
    )
    bdf.strain[i] = max(bdf.strain[i] - 1, 0)
    if kind == LOGGED:
        if value < math.log(_bottom(bdf) * floor):
            return EXTINCTION
        return CALM if falls and bdf.strain[i] < _MOST_STRAIN // 4 else NEW_DOMAIN
    if kind == UNKNOWN and is_low and falls:
        troughs.kinds[i], troughs.questions[i] = ASKED, troughs.questions[i] + 1
        return QUESTION
    if kind == REGROWS and is_low and falls:
        troughs.kinds[i], bdf.atol[i], bdf.strain[i] = FOLLOWED, _NO_ATOL * troughs.atol[i], 0
    elif kind == FADING and is_low:
        _resolve_driver(troughs, bdf, i)
    elif abs(value) > floor or (kind == FOLLOWED and value <= 0):
        troughs.kinds[i], bdf.atol[i] = REGROWS if kind == FOLLOWED else kind, troughs.atol[i]
    elif kind == FOLLOWED and value < _bottom(bdf) * floor:
        return EXTINCTION
    elif bdf.strain[i] > _MOST_STRAIN and kind == FADING:
        # Whether that matters is found out in its turn.
        bdf.atol[i] = troughs.atol[i]
    elif bdf.strain[i] > _MOST_STRAIN and bdf.atol[i] < troughs.atol[i]:
        _abandon(troughs, bdf, i)
    elif kind == FOLLOWED and falls and troughs.may_log and not bdf.strain[i]:
        troughs.effort += share_of_error(bdf, i) > 0.1
        return NEW_DOMAIN if troughs.effort > _WORTH_LOGS else CALM
    return CALM


@helper
def _resolve_driver(troughs: Troughs, bdf: Bdf, i: int) -> None:
    """Lower the tolerance of what still drives others, as X/(K + X) does if K is tiny."""
    field, state, usual, missed = bdf.field, bdf.differences, bdf.work, 0.0
    value, slopes = state[i], field.slopes.outputs
    troughs.levels[i] = _STAGE * value if value > bdf.atol[i] else 0.0
    evaluate(field, bdf.time, state)
    for j in range(field.dimension):
        usual[j] = slopes[j]
    state[i] = _FEW**3 * value
    for j in range(field.dimension if evaluate(field, bdf.time, state) else 0):
        allowed = troughs.atol[j] + bdf.rtol * troughs.peaks[j]
        missed = max(missed, bdf.step * abs(slopes[j] - usual[j]) / allowed * (j != i))
    state[i], wanted = value, value * max(1 / missed, _STAGE * bdf.rtol)
    if wanted < bdf.atol[i] < value:
        bdf.atol[i], bdf.strain[i] = wanted, 0
    # Too late, unless it is fed, since then its value does not come from its past.
    elif abs(value) < bdf.atol[i] and missed > _MOST_MISSED and abs(slopes[i] / usual[i]) < _STAGE:
        _abandon(troughs, bdf, i)


@helper
def _abandon(troughs: Troughs, bdf: Bdf, i: int) -> None:
    troughs.kinds[i], bdf.atol[i] = ABANDONED, troughs.atol[i]
    troughs.ended[i], troughs.any_ended = max(bdf.time, 1e-300), 1


@subroutine
def choose_domain(troughs: Troughs, bdf: Bdf, state: Reals, logs: bool) -> None:
    """Give the solver this state, with the `logs` of the populations that fell in its last step."""
    field = bdf.field
    field.in_logs = troughs.effort = 0
    for i in range(field.dimension):
        field.logged[i] = 0
        if FOLLOWED <= troughs.kinds[i] <= LOGGED:
            field.logged[i] = (
                logs and bdf.differences[bdf.width + i] < 0 and not bdf.strain[i] and state[i] > 0
            )
            field.in_logs |= field.logged[i]
            troughs.kinds[i] = LOGGED if field.logged[i] else FOLLOWED
            bdf.atol[i] = bdf.rtol if field.logged[i] else _NO_ATOL * troughs.atol[i]
        bdf.differences[i] = math.log(state[i]) if field.logged[i] else state[i]


@subroutine
def extinguish(troughs: Troughs, bdf: Bdf, state: Reals, failed: bool) -> bool:
    """Set to 0 what has fallen too far, or where the solver has `failed`, below the tolerance.

    The solver fails where a population reaches 0 in finite time, and where a law overflows.
    """
    any_gone = failed and bdf.field.in_logs != 0
    # Logarithms fail where an inflow sets in at once, so plain values get a try first.
    failed = failed and not any_gone
    choose_domain(troughs, bdf, state, False)
    for i in range(bdf.field.dimension):
        limit = troughs.atol[i] if failed else min(1e40 * _bottom(bdf), _TRACE) * troughs.floors[i]
        if troughs.kinds[i] >= REGROWS and 0 < state[i] < limit:
            deep, any_gone = state[i] < _TRACE * troughs.floors[i], True
            state[i], troughs.kinds[i], bdf.atol[i] = 0.0, REGROWS, troughs.atol[i]
            # Under a law such as T²/T², which has no value at 0, a trace stays.
            if not evaluate(bdf.field, bdf.time, state):
                state[i], troughs.kinds[i] = _TRACE * troughs.floors[i], FADING
                troughs.questions[i] = _MOST_QUESTIONS
            if deep and not troughs.ended[i]:
                troughs.ended[i], troughs.any_ended = max(bdf.time, 1e-300), 1
    return any_gone
