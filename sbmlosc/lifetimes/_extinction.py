"""Extinction and first passage as users see them: exact where the states fit, else sampled."""

from __future__ import annotations

import contextlib
import math
from typing import Any

import numpy as np
from numpy.typing import ArrayLike

from sbmlosc.base._errors import Error, SolverError, UnsupportedError
from sbmlosc.base._figures import BLUE, GREY, Axes, explain, label, titled
from sbmlosc.base._notes import Note, merged
from sbmlosc.base._result import Plottable, Recorded, text_table
from sbmlosc.codegen._process import process_of
from sbmlosc.codegen._system import System
from sbmlosc.lifetimes._sampled import Lifetimes, Sampling, sample_lifetimes, share_interval
from sbmlosc.master_equations._finite_state_projection import ALTERNATIVES, Limits
from sbmlosc.master_equations._first_passage import Chain, Passage, Target
from sbmlosc.master_equations._master_equation import ATTRACTORS_ASSUMED, LONGEST_LOG_TIME
from sbmlosc.model._size import Size
from sbmlosc.odes._integrate import as_times


class Extinction(Plottable, Recorded):
    """The time until a count first reaches a level, from `extinction`.

    Times are in the model's unit of time. A value that is not known, or is too large for a float,
    is None.

    Attributes
    ----------
    probability : float or None
        The chance of ever reaching the level. It is None if runs were cut off (censored).
    mean_time : float or None
        The mean time to arrive. It is inf unless arrival is certain.
    log10_mean_time : float or None
        Its logarithm, which can hold a time of any length.
    conditional_mean_time : float or None
        The mean time over the paths that do arrive.
    interval : tuple of float or None
        If sampled, the 95 % interval of that mean. It is open above if only a lower bound is known
        or the tail is heavy.
    exact : bool
        False if the result comes from random runs.
    seed : int or None
        The seed that repeats those runs.
    notes : tuple of Note
        The assumptions and limits that apply.

    Notes
    -----
    `plot` draws the survival curve. It has no options. `to_dict` has that curve too. There, what is
    infinite or unknown is None, and the key "certain" tells which.

    Examples
    --------
    >>> import sbmlosc
    >>> result = sbmlosc.extinction("sis", "I")
    >>> result.exact, round(result.mean_time, 1)
    (True, 115.4)
    """

    exact: bool
    probability: float | None
    mean_time: float | None
    conditional_mean_time: float | None
    log10_mean_time: float | None
    interval: tuple[float, float] | None = None

    def __init__(
        self, system: System, target: Target, method: str, limits: Limits, sampling: Sampling
    ) -> None:
        self._system, self._target = system, target
        self._limits, self._sampling = limits, sampling
        self._passage: Passage | None = None
        self._lifetimes: Lifetimes | None = None
        self._chain: Chain | None = None
        process = process_of(system)
        self.notes = merged(process.notes, process.start_notes)
        try:
            self._passage = passage = Passage(system, target, limits)
            if method != "sampled" or passage.hopeless:
                self._solve(passage)
                return
        except (UnsupportedError, SolverError) as refusal:
            if method == "exact" or target.rising:
                raise
            if method == "auto":
                why = str(refusal).removesuffix(ALTERNATIVES).removesuffix("Use simulate instead.")
                message = f"The times were sampled. {why}".strip()
                self.notes += (Note("extinction-sampled", message),)
        self._sample()

    def _solve(self, passage: Passage) -> None:
        certain, self.probability, log_time = passage.arrival
        self.exact = True
        time = None if log_time is None or log_time > LONGEST_LOG_TIME else math.exp(log_time)
        self.conditional_mean_time, self.mean_time = time, time if certain else math.inf
        self.log10_mean_time = math.inf
        if certain and log_time is not None:
            self.log10_mean_time = log_time / math.log(10)
        self._chain = passage.chain
        if not (passage.hopeless or self._chain) and passage.states.outside.any():
            message = (
                "The states were cut off where it changes the result by less than "
                f"{self._limits.tolerance:g} of itself. Paths that go beyond are left out."
            )
            self.notes += (Note("states-truncated", message), ATTRACTORS_ASSUMED)

    def _sample(self) -> None:
        passage = self._passage
        if self._target.rising:
            raise UnsupportedError("Passage to a level above the start cannot be sampled.")
        refuges = [passage.lattice.kept[a].tolist() for a in passage.refuges] if passage else []
        runs = sample_lifetimes(self._system, self._target, refuges, self._sampling)
        self._lifetimes = runs
        mean, low, high, notes = runs.estimate()
        self.exact, self.seed = False, self._sampling.seed
        self.probability = None if runs.censored else len(runs.arrived) / len(runs.times)
        self.conditional_mean_time, self.interval = mean, (low, high)
        self.mean_time = math.inf if runs.never else mean
        self.log10_mean_time = math.log10(self.mean_time) if self.mean_time else None
        message = (
            f"{len(runs.times):,} runs cannot show an outcome much rarer than one in that many. If "
            "such an outcome lasts very long, the true mean is larger."
        )
        self.notes += (*runs.notes, *notes, Note("rare-outcomes", message))

    def survival(self, times: ArrayLike) -> Any:
        """Return the chance of not yet having reached the level.

        Parameters
        ----------
        times : float or array_like
            The time or times since the start, in the model's unit of time.

        Returns
        -------
        float or numpy.ndarray
            The chance at each time. It is NaN past the time at which runs were cut off.

        Examples
        --------
        >>> sbmlosc.extinction("sis", "I").survival([10, 100, 200]).round(2).tolist()
        [0.97, 0.42, 0.17]
        """
        grid, source = as_times(times), self._lifetimes or self._passage
        assert source is not None
        shares = source.survival(grid)
        return shares if np.ndim(times) else float(shares[0])

    def _curve(self, points: int = 41) -> tuple[np.ndarray, np.ndarray] | None:
        """The survival over the times that matter, unless they are too long to follow."""
        if runs := self._lifetimes:
            end = runs.until if runs.censored or not len(runs.arrived) else runs.arrived[-1]
        elif self.conditional_mean_time is None:
            return None
        else:
            end = 4 * self.conditional_mean_time
        try:
            times = np.linspace(0, end, points)
            return times, self.survival(times)
        except (SolverError, UnsupportedError):
            return None

    def _scaled(self, factor: float, name: str | None) -> tuple[float, Extinction | None]:
        """The size, or an id's value, times a factor, and a quicker result there."""
        system = self._system
        if name is None:
            value = factor * system.omega
            system = system.with_size(Size(value, "given"))
        else:
            value = factor * system.value(system.network.symbol(name))
            system = system.with_values({name: value})
        limits = Limits(1e-4, min(self._limits.max_states, 100_000))
        sampling = self._sampling._replace(runs=100, budget=self._sampling.budget / 4)
        method = "auto" if self.exact else "sampled"
        with contextlib.suppress(Error):
            target = Target.checked(system, self._target.ids, self._target.level)
            if target.rising == self._target.rising:
                return value, Extinction(system, target, method, limits, sampling)
        return value, None

    def _content(self) -> dict[str, Any]:
        runs, curve = self._lifetimes, self._curve()
        times = "mean_time", "log10_mean_time", "conditional_mean_time"
        unsure = runs is not None and not runs.never
        return {
            "format": self._format,
            "size": self._system.omega,
            "species": self._target.ids,
            "level": self._target.level,
            "exact": self.exact,
            "certain": None if unsure else self.mean_time != math.inf,
            **{name: getattr(self, name) for name in ("probability", *times, "interval")},
            "barrier": self._chain and self._chain.barrier,
            "runs": runs and len(runs.times),
            "censored": runs and runs.censored,
            "until": runs and runs.until,
            "seed": self.seed,
            "survival": curve and {"times": curve[0], "probabilities": curve[1]},
            "notes": self.notes,
        }

    def _exact_rows(self) -> list[tuple[str, str]]:
        time = self.conditional_mean_time
        if self.mean_time == math.inf:
            given = [("Mean time if it does", f"{time:.9g}")] if time else []
            return [("Chance", f"{self.probability:.9g}"), ("Mean time", "infinite"), *given]
        rows = [("Mean time", f"{time:.9g}" if time else f"10^{self.log10_mean_time:.6f}")]
        if self._chain and (barrier := self._chain.barrier):
            length = None if self._target.level else self._chain.length
            each = f", or {barrier / length:.6g} for each of {length:,}" if length else ""
            rows.append(("Large-size exponent", f"{barrier:.6g} at this size{each}"))
        return rows

    def _sampled_rows(self, runs: Lifetimes) -> list[tuple[str, str]]:
        assert self.interval is not None
        (low, high), mean = self.interval, self.conditional_mean_time
        shown = f"{mean:.4g} (95 %: {low:.4g} to {high:.4g})" if mean else f"more than {low:.4g}"
        count, total = len(runs.arrived), len(runs.times)
        least, most = share_interval(count, total)
        chance = f"Chance by t = {runs.until:.4g}" if runs.censored else "Chance"
        return [
            ("Runs", f"{count:,} got there, {runs.never:,} never can, {runs.censored:,} censored"),
            (chance, f"{count / total:.4g} (95 %: {least:.4g} to {most:.4g})"),
            ("Mean time", "infinite" if runs.never else shown),
            *([("Mean time if it does", shown)] if runs.never and mean else []),
        ]

    def _summary(self) -> str:
        runs = self._lifetimes
        how = f"sampled, seed {self.seed}" if runs else "exact"
        rows = self._sampled_rows(runs) if runs else self._exact_rows()
        title = f"Time until {self._target} in {self._system.network.name} ({how})"
        return f"{title}\nSize: {self._system.size}\n{text_table(rows)}"

    def _draw(self, ax: Axes) -> None:
        runs = self._lifetimes
        titled(ax, f"Until {label(str(self._target))}", self._system.omega, "time", "survival")
        curve = self._curve(400 if runs else 81)
        if curve is None:
            explain(ax, "The times are too long to follow" if self.probability else "It never does")
            return
        times, shares = curve
        ax.plot(times, shares, color=BLUE, label=f"{len(runs.times):,} runs" if runs else "exact")
        if runs:
            low, high = share_interval(np.rint(shares * len(runs.times)), len(runs.times))
            ax.fill_between(times, low, high, color=BLUE, alpha=0.2, linewidth=0, label="95 %")
        if self.mean_time and self.mean_time < times[-1]:
            ax.axvline(self.mean_time, color=GREY, linestyle=":", label="mean time")
        ax.set(xlim=(0, times[-1]), ylim=(0, 1.02))
        ax.legend()
