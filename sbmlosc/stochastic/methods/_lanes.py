"""Machine code that steps many runs together in vector lanes, for the direct method and thinning.

A step has two halves. In the first, each lane makes the jump that it has proposed. In the second it
works out every rate, and proposes its next jump: the time in the row NEXT, the code in CHOSEN. The
loop returns between the two when some lane needs attention, so no work is lost.

No step has a branch. A code has 64 bits, the lowest of which are the channel's number. One more
number than there are channels stands for no jump. `passed[j]` flags the lanes whose choice lies
beyond channel j. Packed and listed jumps give the same counts, so a path does not depend on which.
"""

import functools
import itertools
import math
import operator
from collections.abc import Iterator, Mapping, Sequence
from typing import Any, NamedTuple

import numpy as np
import scipy.sparse

from sbmlosc.codegen._elementary import log_of_normal
from sbmlosc.codegen._graph import Node
from sbmlosc.codegen._kernels import call, compile_function, helper, recast, register_lanes
from sbmlosc.codegen._process import Process, Propensities, process_of
from sbmlosc.codegen._program import Program
from sbmlosc.codegen._random import LaneStream
from sbmlosc.codegen._struct import Reals, Struct
from sbmlosc.codegen._system import System
from sbmlosc.codegen._vector import FLAG, WHOLE, Lanes, Value
from sbmlosc.stochastic import _run_state as rows
from sbmlosc.stochastic._job import NUDGE, Job
from sbmlosc.stochastic._run_state import CHOSEN, FRESH, PAIR_ROWS, STATE, RunState, turned
from sbmlosc.stochastic.methods._traits import slow_steps

# For each channel, its step in each variable. None stands for one that is only known at run time.
Steps = Sequence[Mapping[int, float | None]]

# With this exponent, the lowest bit of a real is worth 1.
_EXPONENT = (1023 + 52) << 52

# The loop returns its number of steps above this many bits, one for each lane.
_LANE_BITS = 32
# These give a waiting time to ten digits.
_LOG_TERMS = 5
# With fewer runs than this, idle lanes cost more than the vectors save.
_FEWEST_FOR_LANES = 3
# Not 1: the compiler turns scalar choices into branches, which the processor cannot predict.
_NARROW = 2
_FEW_CHANNELS = 8


class PackedJumps:
    """The code holds the whole jump, with a field for each variable. For small networks."""

    def __init__(self, steps: Steps) -> None:
        # For each variable: where its field starts, its bits, and the step that 0 stands for.
        self._fields: dict[int, tuple[int, int, int]] = {}
        self.bits = len(steps).bit_length()
        for variable in sorted({variable for jump in steps for variable in jump}):
            sizes = [0, *(int(jump.get(variable) or 0) for jump in steps)]
            bits = (max(sizes) - min(sizes)).bit_length()
            self._fields[variable] = self.bits, bits, min(sizes)
            self.bits += bits
        self.codes = [self._code(channel, jump) for channel, jump in enumerate([*steps, {}])]

    def _code(self, channel: int, jump: Mapping[int, float | None]) -> int:
        fields = self._fields.items()
        parts = (int(jump.get(i) or 0) - least << shift for i, (shift, _, least) in fields)
        return _EXPONENT + channel + sum(parts)

    def table(self, jumps: scipy.sparse.csc_array, width: int) -> np.ndarray:
        return np.zeros(0)

    def code(self, lanes: Lanes, passed: list[Value]) -> Value:
        def pick(first: int, end: int) -> Value:
            # By halves, so that the choices do not wait on each other.
            if end - first == 1:
                return lanes.constant(self.codes[first], WHOLE)
            half = (first + end) // 2
            return passed[half - 1].select(pick(half, end), pick(first, half))

        return pick(0, len(passed) + 1)

    def add(self, lanes: Lanes, table: Any, entries: Any) -> None:
        code = lanes.load(table, CHOSEN).recast()
        for variable, (shift, bits, least) in self._fields.items():
            field = (code & (_EXPONENT | ((1 << bits) - 1) << shift)).recast()
            step = field - (2.0**52 - least * 2.0**shift)
            count = lanes.multiply_add(step, 2.0**-shift, lanes.load(table, STATE + variable))
            lanes.store(count, table, STATE + variable)


class ListedJumps:
    """Each lane looks its jump up in a list, and changes only the counts that are in it."""

    def __init__(self, steps: Steps) -> None:
        self.codes = list(range(len(steps) + 1))
        self._length = max(map(len, steps), default=0)

    def table(self, jumps: scipy.sparse.csc_array, width: int) -> np.ndarray:
        """For each channel, pairs of a place in the lanes' table and a step."""
        # The padding adds 0 to a row that the loop does not read.
        places = np.full((len(self.codes), self._length), FRESH, dtype=np.int64)
        steps = np.zeros(places.shape)
        for channel in self.codes[:-1]:
            own = slice(*jumps.indptr[channel : channel + 2])
            places[channel, : own.stop - own.start] = STATE + jumps.indices[own]
            steps[channel, : own.stop - own.start] = jumps.data[own]
        return np.stack([(places * width).view(float), steps], axis=-1).ravel()

    def code(self, lanes: Lanes, passed: list[Value]) -> Value:
        ones = (Value(lanes, lanes.builder.zext(each.raw, lanes.type(WHOLE))) for each in passed)
        return functools.reduce(operator.add, ones, lanes.constant(0, WHOLE))

    def add(self, lanes: Lanes, table: Any, entries: Any) -> None:
        one = Lanes(lanes.builder, 1)
        for lane in range(lanes.width):
            column = lanes.after(table, WHOLE(lane))
            first = one.load(column, CHOSEN * lanes.stride).recast() * (2 * self._length)
            own = lanes.after(entries, first.raw)
            for entry in range(self._length):
                place = one.load(own, 2 * entry).recast().raw
                one.store(one.load(column, place) + one.load(own, 2 * entry + 1), column, place)


def lane_jumps(steps: Steps) -> PackedJumps | ListedJumps:
    """Packed if all steps are known and whole, and fit in the digits of a real.

    That touches every variable, which costs more than lists do beyond about two for each lane.
    """
    whole = all(step is not None and step % 1 == 0 for jump in steps for step in jump.values())
    few = len({variable for jump in steps for variable in jump}) <= 2 * register_lanes() + 1
    fits = whole and few and (packed := PackedJumps(steps)).bits <= 52
    return packed if fits else ListedJumps(steps)


def lane_count(runs: int = 0, channels: int = 0) -> int:
    """Two or four registers' worth, so that some are computed while others wait for a result.

    More than 16 lanes pay only in the shortest loops.
    """
    most = min(runs, 32 if channels <= _FEW_CHANNELS else 16)
    return register_lanes() * (4 if 4 * register_lanes() <= most else 2)


class Bounded(NamedTuple):
    """What the loop works out. Inputs beyond the state are rows of the windows' table, the end first.

    A rate beyond the channels' has no jump, and a lane that picks it needs attention. So does one
    with a sign below 0, or a change other than 0, which makes its total NaN.
    """

    rates: list[Node]
    signs: list[Node | None]
    changes: list[Node]
    windowed: bool

    @staticmethod
    def plain(process: Process) -> "Bounded":
        propensities = process.propensities
        pairs = zip(propensities.rates, propensities.may_be_negative, strict=True)
        signs = [rate if doubtful else None for rate, doubtful in pairs]
        return Bounded(propensities.rates, signs, [], windowed=False)

    def price(self, process: Process) -> float:
        """Nanoseconds a jump with all lanes in use. Fitted to BioModels entries, with AVX2 at 2.7 GHz."""
        program = Program([*self.rates, *self.changes])
        steps = [node for node in program.steps if node.args and node.depends]
        slow = slow_steps(program, process.system)
        longest = int(np.diff(process.jumps.indptr).max(initial=0))
        return 3.5 + 0.2 * len(self.rates) + 0.08 * len(steps) + 0.6 * longest + 6.5 * slow


class LaneLoop:
    """Builds the function (table, constants, windows, 2 * limit + resume) for `step_lanes`."""

    def __init__(self, propensities: Propensities, job: Job, bounded: Bounded) -> None:
        self.variables = len(propensities.lower.inputs)
        self.pairs, self.halts = job.pairs, [halt.members for halt in job.halts]
        self.steps = [
            {i: step.key if step.op == "literal" else None for i, step in jump.items()}
            for jump in propensities.steps
        ]
        rates, signs, changes, self.windowed = bounded
        # For each rate, how many factors it has and whether it has a sign.
        self.layout: list[tuple[int, bool]] = []
        outputs: list[Node] = []
        for rate, sign in zip(rates, signs, strict=True):
            # A rate that needs no check of its own joins the running sum in one multiply-add.
            is_split = rate.op == "mul" and rate.depends and rate is not sign
            factors = rate.args if is_split else [rate]
            self.layout.append((len(factors), sign is not None))
            outputs += factors if sign is None else [*factors, sign]
        self.program = Program(outputs)
        self.watch = Program(changes)
        self.jumps = lane_jumps(self.steps)
        self._first_pair = STATE + self.variables
        # Where each part of the constants starts. Before them are the references and halt levels.
        self._rates_at = 2 * len(self.pairs) + len(self.halts)
        self._watch_at = self._rates_at + len(self.program.constant_nodes) + 1
        self._jumps_at = self._watch_at + len(self.watch.constant_nodes) + 1

    def compile(self, width: int) -> Any:
        layout = self.steps, self.layout, self.variables, self.pairs, self.halts, self.windowed
        programs = f"{self.program.source()}\n{self.watch.source()}"
        source = f"{layout} {type(self.jumps).__name__}\n{programs}"
        return compile_function(source, self._build, width=width)

    def constants(self, system: System, width: int) -> np.ndarray:
        """Those that follow the references and halt levels."""
        programs = (each.constants(system.value) for each in (self.program, self.watch))
        return np.concatenate([*programs, self.jumps.table(process_of(system).jumps, width)])

    def _build(self, lanes: Lanes, table: Any, constants: Any, windows: Any, order: Any) -> Any:
        builder = lanes.builder
        limit, resumes = builder.ashr(order, WHOLE(1)), builder.trunc(order, FLAG)
        entry, loop, leave = builder.block, *map(builder.append_basic_block, ("loop", "leave"))
        first = builder.zext(resumes, WHOLE)
        builder.branch(loop)

        builder.position_at_end(loop)
        count = builder.phi(WHOLE)
        count.add_incoming(first, entry)
        waiting = self._step(lanes, table, constants, windows, count)
        count.add_incoming(builder.add(count, WHOLE(1)), builder.block)
        blocked = builder.icmp_unsigned("!=", waiting, WHOLE(0))
        leaves = builder.or_(blocked, builder.icmp_signed(">=", count, limit))
        builder.cbranch(leaves, leave, loop).set_weights([1, 100])

        builder.position_at_end(leave)
        return builder.or_(builder.shl(count, WHOLE(_LANE_BITS)), waiting)

    def _step(self, lanes: Lanes, table: Any, constants: Any, windows: Any, count: Any) -> Any:
        """Returns a bit for each lane that cannot simply go on.

        Packed jumps take one register's lanes after another, since more at once would spill out of
        the registers. The processor starts on the next while the last waits for its results.
        """
        builder, before = lanes.builder, lanes.builder.block
        at_once = register_lanes() if isinstance(self.jumps, PackedJumps) else lanes.width
        part = Lanes(builder, min(at_once, lanes.width), lanes.width)
        loop, done = builder.append_basic_block(), builder.append_basic_block()
        builder.branch(loop)
        builder.position_at_end(loop)
        first, earlier = builder.phi(WHOLE), builder.phi(WHOLE)
        table, windows = lanes.after(table, first), lanes.after(windows, first)
        with builder.if_then(builder.icmp_signed(">", count, WHOLE(0)), likely=True):
            self._jump(part, table, constants)
        blocked = part.bits(self._propose(part, table, constants, windows))
        waiting = builder.or_(earlier, builder.shl(blocked, first))
        following = builder.add(first, WHOLE(part.width))
        for phi, later in ((first, following), (earlier, waiting)):
            phi.add_incoming(WHOLE(0), before)
            phi.add_incoming(later, builder.block)
        builder.cbranch(builder.icmp_signed("<", following, WHOLE(lanes.width)), loop, done)
        builder.position_at_end(done)
        return waiting

    def _jump(self, lanes: Lanes, table: Any, constants: Any) -> None:
        stream = LaneStream([lanes.load(table, word) for word in range(4)])
        stream.advance()
        for word, value in enumerate(stream.rows()):
            lanes.store(value, table, word)
        arrival = lanes.load(table, rows.NEXT)
        wait = arrival - lanes.load(table, rows.TIME)
        lanes.store(arrival, table, rows.TIME)
        self.jumps.add(lanes, table, lanes.after(constants, WHOLE(self._jumps_at)))
        for position, pair in enumerate(self.pairs):
            counts = (lanes.load(table, STATE + variable) for variable in pair)
            offsets = [x - lanes.shared(constants, 2 * position + k) for k, x in enumerate(counts)]
            first = self._first_pair + PAIR_ROWS * position
            old = [lanes.load(table, first + row) for row in range(PAIR_ROWS)]
            for row, value in enumerate(turned(old, offsets, wait)):
                lanes.store(value, table, first + row)

    def _propose(self, lanes: Lanes, table: Any, constants: Any, window: Any) -> Value:
        """Returns the lanes that cannot simply go on."""

        def read(position: int) -> Value:
            if position <= self.variables:
                return lanes.load(table, rows.TIME + position)
            return lanes.load(window, position - self.variables - 1)

        def outputs(program: Program, first: int, inline: bool) -> Iterator[Value]:
            own = lanes.after(constants, WHOLE(first))
            return program.stream(lanes, read, own, inline=inline)

        blocks, lowest = self._cumulative_rates(lanes, outputs(self.program, self._rates_at, True))
        total = functools.reduce(operator.add, (block[-1] for block in blocks))
        for position, members in enumerate(self.halts):
            population = functools.reduce(operator.add, (read(1 + i) for i in members))
            ended = population <= lanes.shared(constants, 2 * len(self.pairs) + position)
            total, lowest = ended.select(0.0, total), ended.select(0.0, lowest)
        # Triggers take the C library's functions, to agree in every bit with the events' own code.
        for change in outputs(self.watch, self._watch_at, False):
            total = change.compare("==", 0.0).select(total, math.nan)
        first, second = LaneStream([lanes.load(table, word) for word in range(4)]).peek_pair()
        backwards = log_of_normal(first, _LOG_TERMS) / total
        arrival = read(0) - backwards
        fine = (arrival <= lanes.load(table, rows.STOP)) & (backwards < 0.0)
        lanes.store(arrival, table, rows.NEXT)
        lanes.store(total, table, rows.TOTAL)
        if any(signed for _, signed in self.layout):
            margin = lanes.multiply_add(total, rows.ROUNDING, lowest)
            fine &= margin >= -lanes.load(table, rows.SLACK)
            lanes.store(lowest, table, rows.LOWEST)
        passed = _choose(blocks, second, total)
        lanes.store(self.jumps.code(lanes, passed).recast(), table, CHOSEN)
        if self.windowed:
            fine &= arrival < lanes.load(window, 0)
            if len(self.layout) > len(self.steps):
                fine &= ~passed[-1]
        return ~fine & (lanes.load(table, rows.LIVE) > 0.0)

    def _cumulative_rates(
        self, lanes: Lanes, outputs: Iterator[Value]
    ) -> tuple[list[list[Value]], Value]:
        """Sums of the rates that start anew in each block, and the lowest rate that may be negative.

        One long sum would leave the processor waiting on each addition in turn.
        """
        lowest, blocks = lanes.constant(0.0), [[lanes.constant(0.0)]] if not self.layout else []
        length = max(6, math.ceil(math.sqrt(1.5 * len(self.layout))))
        for channel, (factors, signed) in enumerate(self.layout):
            first, *second = itertools.islice(outputs, factors)
            if signed:
                sign = next(outputs)
                lowest = (sign < lowest).select(sign, lowest)
            if channel % length == 0:
                blocks.append([first * second[0] if second else first])
            elif second:
                blocks[-1].append(lanes.multiply_add(first, second[0], blocks[-1][-1]))
            else:
                blocks[-1].append(blocks[-1][-1] + first)
        return blocks, lowest


def _choose(blocks: list[list[Value]], draw: Value, total: Value) -> list[Value]:
    """For each channel but the last, the lanes whose choice lies beyond it."""
    # Short of 1 by more than rounding can add, so that a last channel of rate 0 is never chosen.
    remainder, passed = draw * (1 - len(blocks) * 2.0**-51) * total, []
    for block in blocks:
        passed += [remainder >= each for each in block]
        remainder -= block[-1]
    return passed[:-1]


class CompiledLoop(Struct):
    """A compiled loop with its numbers. Threads must not share one."""

    address: int
    width: int
    constants: Reals
    windows: Reals
    # Each channel's code, that of no jump, and the bits of a code that hold the channel.
    codes: Reals
    still: int
    mask: int


def lane_loop(job: Job, count: int, bounded: Bounded) -> CompiledLoop:
    """For this many runs."""
    system = job.system
    width = lane_count(count, len(bounded.rates)) if count >= _FEWEST_FOR_LANES else _NARROW

    def build() -> tuple[LaneLoop, int]:
        design = LaneLoop(process_of(system).propensities, job, bounded)
        return design, design.compile(width).address

    halts = tuple(halt.members for halt in job.halts)
    key = ("lanes", system.channel_key, bounded.windowed, job.pairs, halts, width)
    design, address = system.network.memo(key, build)
    own = system.memo(key, lambda: design.constants(system, width))
    return CompiledLoop(
        address=address,
        width=width,
        constants=np.r_[(job.references + NUDGE).ravel(), [halt.level for halt in job.halts], own],
        codes=np.array(design.jumps.codes, dtype=np.int64).view(float),
        still=design.jumps.codes[-1],
        mask=(1 << len(design.steps).bit_length()) - 1,
    )


@helper
def step_lanes(runs: RunState, loop: CompiledLoop, limit: int, resume: bool) -> tuple[int, int]:
    """Step until some lanes need attention. Returns the jumps made, and a bit for each such lane.

    Unless it is to `resume`, the loop starts by proposing afresh, from the same random numbers.
    """
    if len(runs.log):
        code, limit = recast(runs.table[CHOSEN, 0]), 0
        if resume and code != loop.still:
            rows.log_jump(runs, runs.table[rows.NEXT, 0], code & loop.mask)
    result = call(loop.address, runs.table, loop.constants, loop.windows, 2 * limit + resume)
    taken = result >> _LANE_BITS
    for lane in range(runs.table.shape[1]):
        runs.lanes[rows.JUMPS, lane] += taken
    return taken, result - (taken << _LANE_BITS)
