"""The equations of the process, written out from the network. Each id stands for its count."""

import math
from collections.abc import Iterator, Sequence
from itertools import combinations_with_replacement
from typing import NamedTuple

import sympy
from sympy import Add, Expr, Mul, Symbol

from sbmlosc.base._errors import UnsupportedError
from sbmlosc.base._notes import Note, listed, merged
from sbmlosc.base._result import Result
from sbmlosc.codegen._process import Process, process_of
from sbmlosc.codegen._system import System
from sbmlosc.symbolic._generator import Symbolic
from sbmlosc.symbolic._moments import degrees, needing_guards
from sbmlosc.symbolic._typeset import Mean, Section, Slope, Speed, as_latex, as_text

# Past these, equations are too long to read, and sympy too slow to write them.
_MOST_CHANNELS = 40
_MOST_SPECIES = 8
_LONGEST_RATE = 400
_HIGHEST_DEGREE = 6


class _Ingredients(NamedTuple):
    counts: list[Symbol]
    time: Symbol
    rates: list[Expr]
    jumps: list[dict[Symbol, Expr]]
    # The rates by name, as W_1(X, Y).
    named: list[Expr]
    taken: set[str]

    def free(self, name: str) -> str:
        """A name that no id of the model has."""
        return self.free(f"{name}'") if name in self.taken else name

    def weighted(self, rates: Sequence[Expr], *counts: Symbol) -> Expr:
        """Σ_j W_j times the jump of each of these counts."""
        pairs = zip(rates, self.jumps, strict=True)
        return Add(*(Mul(rate, *(jump.get(x, 0) for x in counts)) for rate, jump in pairs))


def _master(parts: _Ingredients) -> Section:
    law = sympy.Function(parts.free("p"))(*parts.counts)
    gains = [
        (rate * law).xreplace({x: x - step for x, step in jump.items()})
        for rate, jump in zip(parts.named, parts.jumps, strict=True)
    ]
    change = Add(*gains) - Add(*parts.named) * law
    return Section("Master equation", [(Slope(law, parts.time), change)])


def _generating_function(parts: _Ingredients) -> Section:
    """X^k becomes (z ∂/∂z)^k, which Stirling's numbers turn into plain derivatives."""
    marks = {x: Symbol(parts.free(f"z_{x}")) for x in parts.counts}
    function, stirling = Symbol(parts.free("G")), sympy.functions.combinatorial.numbers.stirling
    factors: dict[tuple[int, ...], list[Expr]] = {}
    for rate, jump in zip(parts.rates, parts.jumps, strict=True):
        gain = Mul(*(marks[x] ** step for x, step in jump.items()))
        for powers, weight in _monomials(rate, parts.counts):
            for orders in sympy.utilities.iterables.cartes(*(range(k > 0, k + 1) for k in powers)):
                scale = Mul(*map(stirling, powers, orders), *map(pow, marks.values(), orders))
                factors.setdefault(orders, []).append(weight * (scale * gain - scale))
    terms = []
    for orders, summands in factors.items():
        by = [z for z, order in zip(marks.values(), orders, strict=True) for _ in range(order)]
        terms.append(Add(*summands) * (Slope(function, *by) if by else function))
    definition = Mean(Mul(*(z**x for x, z in marks.items())))
    lines = [(function, definition), (Slope(function, parts.time), Add(*terms))]
    return Section("Generating function", lines)


def _monomials(expr: Expr, counts: list[Symbol]) -> list[tuple[tuple[int, ...], Expr]]:
    """The powers and coefficient of each term, with sums of constants left as they are."""
    constants: dict[Expr, Expr] = {}

    def hidden(part: Expr) -> Expr:
        if part.has(*counts):
            return part.func(*map(hidden, part.args)) if part.args else part
        return part if part.is_Atom else constants.setdefault(part, sympy.Dummy())

    expanded = Add.make_args(hidden(expr).expand())
    terms = (term.as_independent(*counts, as_Add=False) for term in expanded)
    shown = {dummy: part for part, dummy in constants.items()}
    return [
        (tuple(int(product.as_powers_dict().get(x, 0)) for x in counts), weight.xreplace(shown))
        for weight, product in terms
    ]


def _moments(parts: _Ingredients, polynomial: bool) -> Section:
    def mean(expr: Expr) -> Expr:
        if not polynomial:
            terms = (term.as_independent(*parts.counts) for term in Add.make_args(expr.expand()))
            return Add(*(weight * Mean(rest) for weight, rest in terms))
        weights: dict[Expr, Expr] = {}
        for powers, weight in _monomials(expr, parts.counts):
            product = Mul(*map(pow, parts.counts, powers))
            weights[product] = weights.get(product, 0) + weight
        return Add(*(weight * Mean(product) for product, weight in weights.items()))

    rates = parts.rates if polynomial else parts.named
    speeds = {x: parts.weighted(rates, x) for x in parts.counts}
    lines = [(Speed(Mean(x), parts.time), mean(speeds[x])) for x in parts.counts]
    for x, y in combinations_with_replacement(parts.counts, 2):
        speed = x * speeds[y] + y * speeds[x] + parts.weighted(rates, x, y)
        lines.append((Speed(Mean(x * y), parts.time), mean(speed)))
    return Section("Moments", lines)


def _fokker_planck(parts: _Ingredients) -> Section:
    law = Symbol(parts.free("p"))
    terms = [-Slope(parts.weighted(parts.named, x) * law, x) for x in parts.counts]
    for x, y in combinations_with_replacement(parts.counts, 2):
        spread = Slope(parts.weighted(parts.named, x, y) * law, x, y)
        terms.append(spread / 2 if x == y else spread)
    return Section("Fokker–Planck equation", [(Slope(law, parts.time), Add(*terms))])


def _motion(parts: _Ingredients, flow: dict[Symbol, Expr]) -> Iterator[Section]:
    def lines(rates: list[Expr]) -> list[tuple[Expr, Expr]]:
        speeds = {x: parts.weighted(rates, x) + flow.get(x, 0) for x in parts.counts}
        return [(Speed(x, parts.time), speed) for x, speed in speeds.items()]

    yield Section("Mean field", lines(parts.rates))
    if parts.rates:
        noises = (Symbol(parts.free(f"xi_{j + 1}")) for j in range(len(parts.rates)))
        noisy = [w + sympy.sqrt(w) * noise for w, noise in zip(parts.named, noises, strict=True)]
        yield Section("Langevin equation (Itô; each xi is white noise of its own)", lines(noisy))


class Equations(Result):
    """The equations of the random process, in counts, from `equations`. Print it to read them.

    Attributes
    ----------
    notes : tuple of Note
        What was assumed, and what is left out.
    seed : None
        No random numbers are used.

    Examples
    --------
    >>> import sbmlosc
    >>> "Langevin" in str(sbmlosc.equations("decay"))
    True
    """

    def __init__(self, system: System) -> None:
        self._system, network = system, system.network
        self._sections: list[Section] = []
        self._omissions: list[Note] = []
        process = process_of(system) if system.channels()[0] else None
        if events := [event.id for event in network.events]:
            self._omit(f"The equations hold between events, and leave out {listed(events)}.")
        try:
            self._write(process)
        except UnsupportedError as refusal:
            self._omit(str(refusal))
        assert system.size is not None
        assumed = process.notes if process else (*network.notes, *system.size.notes)
        self.notes = merged(assumed, self._omissions)

    def _omit(self, message: str) -> None:
        self._omissions.append(Note("equations-left-out", message))

    def _write(self, process: Process | None) -> None:
        network, symbolic = self._system.network, Symbolic(self._system, keep_parameters=True)
        channels = process.channels if process else ()
        shown = channels[:_MOST_CHANNELS]
        rates = symbolic.rates(shown)
        ruled = len(network.rate_rules)
        flow = symbolic.flow if ruled <= _MOST_CHANNELS else {}
        if any(_length(rate) > _LONGEST_RATE for rate in (*rates, *flow.values())):
            raise UnsupportedError("With its rules written out, a rate is too long to print.")
        jumps = [symbolic.jump(channel) for channel in shown]
        parts = _Ingredients(symbolic.symbols, symbolic.time, rates, jumps, [], set(network.ids))
        for number, rate in enumerate(rates, start=1):
            name, read = parts.free(f"W_{number}"), [x for x in parts.counts if rate.has(x)]
            parts.named.append(sympy.Function(name)(*read) if read else Symbol(name))
        if shown:
            remarks = [
                f"{channel.id}: " + ", ".join(f"{x} → {x + step}" for x, step in jump.items())
                for channel, jump in zip(shown, jumps, strict=True)
            ]
            lines = list(zip(parts.named, rates, strict=True))
            self._sections.append(Section("Rates", lines, remarks))
        if max(len(channels), ruled) > _MOST_CHANNELS:
            raise UnsupportedError(
                f"The model has {len(channels)} channels and {ruled} rate rules. Equations are "
                f"written for up to {_MOST_CHANNELS} of each, and only that many rates are listed."
            )
        if not parts.counts:
            raise UnsupportedError("Nothing in the model moves, so there are no equations.")
        if ruled or network.delays or len(parts.counts) > _MOST_SPECIES:
            cause = "rate rules" if ruled else f"more than {_MOST_SPECIES} species"
            cause = "delays" if network.delays else cause
            self._omit(
                "The master, generating-function, moment and Fokker–Planck equations are left out, "
                f"since the model has {cause}."
            )
        elif process:
            self._write_laws(process, parts)
        self._sections += _motion(parts, flow)

    def _write_laws(self, process: Process, parts: _Ingredients) -> None:
        found = degrees(process.propensities.unguarded)
        others = [
            channel.reaction
            for channel, rate, degree in zip(process.channels, parts.rates, found, strict=True)
            if degree > _HIGHEST_DEGREE
            or math.comb(len(rate.free_symbols), int(degree)) > 2000
            or rate.has(sympy.Piecewise)
            or not rate.is_polynomial(*parts.counts)
        ]
        self._sections.append(_master(parts))
        if others:
            self._omit(
                "The generating function has no PDE of low order, since the rate of "
                f"{listed(list(dict.fromkeys(others)))} is not a short polynomial."
            )
        else:
            self._sections.append(_generating_function(parts))
        guarded = needing_guards(process)
        closing = "they close" if max(found) <= 1 and not guarded else "they do not close"
        self._sections.append(_moments(parts, not others)._replace(title=f"Moments ({closing})"))
        self._sections.append(_fokker_planck(parts))
        if guarded:
            message = (
                f"The rate of {listed(guarded)} is 0 where its jump would make a count negative. "
                "The generating-function and moment equations leave that out."
            )
            self._omissions.append(Note("boundary-ignored", message, guarded[0]))

    def latex(self) -> str:
        """Return the equations as LaTeX.

        Returns
        -------
        str
            The notes as comments, then an `align*` environment for each kind of equation.

        Examples
        --------
        >>> "{align*}" in sbmlosc.equations("decay").latex()
        True
        """
        comments = [f"Size: {self._system.size}", *(f"Note: {note}" for note in self.notes)]
        heading = "\n".join(f"% {' '.join(line.split())}" for line in comments)
        return "\n\n".join([heading, *map(as_latex, self._sections)])

    def _summary(self) -> str:
        name, size = self._system.network.name, self._system.size
        heading = f"Equations of {name}, in counts\nSize: {size}"
        return "\n\n".join([heading, *map(as_text, self._sections)])


def _length(expr: Expr) -> int:
    """The number of nodes, counted no further than matters."""
    nodes = zip(range(_LONGEST_RATE + 1), sympy.preorder_traversal(expr), strict=False)
    return sum(1 for _ in nodes)
