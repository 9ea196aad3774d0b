"""Every jump of one path."""

import itertools
from collections.abc import Sequence

import numpy as np

from sbmlosc.base._checks import as_positive
from sbmlosc.base._errors import UnsupportedError, UsageError, unknown_id
from sbmlosc.base._figures import BLUE, COLOURS, RED, Axes, chosen, label, titled
from sbmlosc.base._result import Plottable, short_table
from sbmlosc.codegen._process import process_of
from sbmlosc.codegen._system import System
from sbmlosc.stochastic._batch import run_batch
from sbmlosc.stochastic._features import obstacle
from sbmlosc.stochastic._job import Job
from sbmlosc.stochastic.methods._choice import METHODS, resolve_method

MOST_JUMPS = 5e7


class Jumps(Plottable):
    """Every jump of one run, from `jumps`. Its length is the number of jumps.

    Attributes
    ----------
    times : numpy.ndarray
        The time of each jump, in the model's unit of time.
    channels : numpy.ndarray
        The id of the reaction behind each jump, with " (reverse)" added if it ran backwards.
    method : str
        The simulation method that was used.
    seed : int
        The seed that repeats the runs.
    notes : tuple of Note
        The assumptions and limits that apply.

    Notes
    -----
    `plot` draws the counts over time. Its option `ids` lists the species to draw. With `waits` set
    to True or to a channel, it draws a histogram of the waiting times instead.

    Examples
    --------
    >>> import sbmlosc
    >>> len(sbmlosc.jumps("decay", 1000, seed=1))  # Each individual decays once.
    50
    """

    def __init__(self, system: System, until: float, seed: int, method: str) -> None:
        self._until = as_positive(until, "until")
        self._system, self._process = system, process_of(system)
        self.seed, self.method = seed, resolve_method(system, method).name
        if blocker := obstacle(system.network, METHODS["thinning"].handles):
            raise UnsupportedError(f"No exact method can handle {blocker}. Use simulate instead.")
        if not METHODS[self.method].exact:
            raise UsageError(f"The method {method!r} takes many jumps at once. Use an exact one.")
        grid = np.array([self._until])
        job = Job(system, grid, self.seed, self.method, (), max_jumps=MOST_JUMPS, log_jumps=True)
        log = run_batch(job, range(1)).log
        self.times, self._fired = log[:, 0].copy(), log[:, 1].astype(np.intp)
        self._names = [channel.id for channel in self._process.channels]
        self.channels = np.array(self._names, dtype=object)[self._fired]
        self.notes = self._process.path_notes

    def __len__(self) -> int:
        return len(self.times)

    def _follows_jumps(self, name: str) -> bool:
        network = self._system.network
        assigned = any(name in event.assignments for event in network.events)
        return bool(self._process.counted[network.index[name]]) and not assigned

    def counts(self, name: str) -> np.ndarray:
        """Return the count of a species just after each jump.

        Parameters
        ----------
        name : str
            The id of the species.

        Returns
        -------
        numpy.ndarray
            The number of individuals at each of `times`.

        Raises
        ------
        UnsupportedError
            If an event or a rate rule also changes the species.

        Examples
        --------
        >>> sbmlosc.jumps("decay", 1000, seed=1).counts("X")[-3:].tolist()
        [2.0, 1.0, 0.0]
        """
        index = self._system.network.index
        if (name := self._system.network.names.id_of(name)) not in index:
            raise unknown_id(name, index, "changing species")
        if not self._follows_jumps(name):
            raise UnsupportedError(
                f"An event or a rate rule changes {name}, so the jumps do not give its count. Use "
                "simulate with the same seed."
            )
        steps = self._process.jumps.tocsr()[[index[name]]].toarray()[0]
        return self._process.start[index[name]] + np.cumsum(steps[self._fired])

    def waiting_times(self, channel: str | None = None) -> np.ndarray:
        """Return the times from each jump to the next.

        The wait for the first jump and the unfinished one after the last are left out.

        Parameters
        ----------
        channel : str, optional
            Count only the jumps of this channel. The default is all jumps.

        Returns
        -------
        numpy.ndarray
            The waits, in the model's unit of time.

        Examples
        --------
        >>> path = sbmlosc.jumps("brusselator", 50, seed=1)
        >>> round(float(path.waiting_times("inflow").mean()), 2)
        0.01
        """
        if channel is None:
            return np.diff(self.times)
        if (channel := self._system.network.names.id_of(channel)) not in self._names:
            raise unknown_id(channel, self._names, "channel")
        return np.diff(self.times[self._fired == self._names.index(channel)])

    def _summary(self) -> str:
        counts = np.bincount(self._fired, minlength=len(self._names))
        fired = dict(zip(self._names, counts, strict=True))

        def row(name: str) -> tuple[int, float | None]:
            return fired[name], self.waiting_times(name).mean() if fired[name] > 1 else None

        busiest = sorted(fired, key=lambda name: -fired[name])
        table = short_table(("channel", "jumps", "mean wait"), busiest, row)
        return (
            f"{len(self):,} jumps of {self._system.network.name} until t = {self._until:g} "
            f"({self.method}, seed {self.seed})\nSize: {self._system.size}\n{table}"
        )

    def _draw(
        self, ax: Axes, ids: str | Sequence[str] | None = None, waits: bool | str = False
    ) -> None:
        if waits:
            self._draw_waits(ax, None if waits is True else waits)
            return
        network, index = self._system.network, self._system.network.index
        times = np.concatenate([[0.0], self.times, [self._until]])
        names = chosen(ids, [name for name in index if self._follows_jumps(name)])
        for name, colour in zip(map(network.names.id_of, names), itertools.cycle(COLOURS)):
            counts = self.counts(name)
            counts = np.append(self._process.start[index[name]], counts)
            counts = np.append(counts, counts[-1])
            ax.step(times, counts, where="post", color=colour, linewidth=1, label=label(name))
        titled(ax, f"One path, seed {self.seed}", self._system.omega, "time", "count")
        if names:
            ax.legend(loc="upper right")

    def _draw_waits(self, ax: Axes, channel: str | None) -> None:
        if len(waits := self.waiting_times(channel)):
            edges = ax.hist(waits, 40, density=True, color=BLUE, alpha=0.55, label="this path")[1]
            density = np.exp(-edges / waits.mean()) / waits.mean()
            ax.plot(edges, density, color=RED, label="exponential of the same mean")
            ax.legend()
        what = f"firings of {label(channel)}" if channel else "jumps"
        titled(ax, f"Time between {what}", self._system.omega, "waiting time", "density")
