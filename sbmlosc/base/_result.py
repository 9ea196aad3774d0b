"""What every result has in common."""

import html
import inspect
import math
from collections.abc import Callable, Iterable, Mapping, Sequence
from typing import Any

from sbmlosc.base._errors import UsageError, suggestion
from sbmlosc.base._figures import Axes, styled
from sbmlosc.base._interval import Estimate
from sbmlosc.base._names import NO_NAMES, Names, showing, with_name
from sbmlosc.base._notes import Note


class Record(dict[str, Any]):
    """A dict, as the JSON has it, whose keys can also be read as attributes."""

    def __getattr__(self, name: str) -> Any:
        if name not in self:
            raise AttributeError(f"There is no {name!r}; the keys are {', '.join(self)}.")
        return self[name]


def rhythm_record(
    verdict: str,
    period: Estimate,
    quality_factor: Estimate,
    basis: str,
    lifetime: float | None,
    species: Mapping[str, tuple[float, float, float]],
) -> Record:
    """`species` has a mean, an amplitude and a phase in cycles for each id. NaN becomes None."""
    numbers = {
        "verdict": verdict,
        "period": period.mean,
        "period_error": period.error,
        "quality_factor": quality_factor.mean,
        "quality_factor_error": quality_factor.error,
        "basis": basis,
        "lifetime": lifetime,
    }
    members = {
        name: Record(zip(("mean", "amplitude", "phase"), plain(values), strict=True))
        for name, values in species.items()
    }
    return Record(plain(numbers), species=members)


def figures(rhythm: Record) -> tuple[str, str]:
    """Its period and Q, with their intervals where they have any."""

    def shown(name: str, digits: int) -> str:
        value, error = rhythm[name], rhythm[f"{name}_error"]
        return str(Estimate(value, error)) if error else f"{value:.{digits}g}" if value else "–"

    return shown("period", 4), shown("quality_factor", 3)


_MOST_ROWS = 12


class Summarised:
    """Prints a short summary, shows itself in a notebook, and carries its notes."""

    notes: tuple[Note, ...] = ()

    def _summary(self) -> str:
        raise NotImplementedError

    def __str__(self) -> str:
        return "\n".join([repr(self), *told(self)])

    def __repr__(self) -> str:
        with showing(names_of(self)):
            return self._summary()

    def _repr_html_(self) -> str:
        return f"<pre>{html.escape(str(self))}</pre>"


def names_of(result: object) -> Names:
    """Those of the model behind a result. Measured series have none."""
    system = getattr(result, "_system", None)
    return NO_NAMES if system is None else system.network.names


def told(result: Summarised) -> list[str]:
    return [f"Note: {names_of(result).in_text(str(note))}" for note in result.notes]


class Result(Summarised):
    seed: int | None = None


class Recorded(Result):
    _system: Any
    # Of the JSON.
    _format = 1

    def _content(self) -> dict[str, Any]:
        raise NotImplementedError

    def _headed(self, *attributes: str, **others: Any) -> Record:
        """The format and the model's name, with which the JSON begins, and then these."""
        head = Record(format=self._format, model=self._system.network.name, **others)
        return Record(head, **{name: getattr(self, name) for name in attributes})

    def to_dict(self) -> dict[str, Any]:
        """Return the result in a form that JSON can hold.

        Returns
        -------
        dict
            The keys are listed in docs/json.md. What is not finite is None.

        Examples
        --------
        >>> sbmlosc.analyse("decay", theory_only=True).to_dict()["verdict"]
        'none'
        """
        return plain(self._content())


class Plottable(Result):
    def _draw(self, ax: Axes) -> None:
        """Any further arguments are the options of `plot`."""
        raise NotImplementedError

    def plot(self, ax: Axes | None = None, **options: Any) -> Axes:
        """Draw the result.

        Parameters
        ----------
        ax : matplotlib.axes.Axes, optional
            Where to draw. The default is a new figure.
        **options
            What to draw. The Notes in the help of each result's class list its options.

        Returns
        -------
        matplotlib.axes.Axes
            The axes that were drawn on.

        Examples
        --------
        >>> ax = sbmlosc.integrate("sis", range(10)).plot(ids=["I"])
        >>> ax.figure.savefig("sis.png")
        """
        from matplotlib.axes import Axes

        known = list(inspect.signature(self._draw).parameters)[1:]
        if not isinstance(ax, Axes | None):
            named = f" Give options by name: {', '.join(known)}." * bool(known)
            raise UsageError(f"ax must be one matplotlib Axes; got {type(ax).__name__}.{named}")
        for name in options.keys() - known:
            raise UsageError(f"This plot has no option {name!r}. {suggestion(name, known)}")
        with styled(), showing(names_of(self)):
            if ax is None:
                from matplotlib import pyplot

                _, ax = pyplot.subplots(layout="constrained")
            self._draw(ax, **options)
        return ax


def text_table(rows: Iterable[Sequence[object]]) -> str:
    """Rows as aligned columns. Numbers get five digits, and None is a dash."""
    cells = [[shown(cell) for cell in row] for row in rows]
    widths = [max(map(len, column)) for column in zip(*cells, strict=True)]
    return "\n".join("  ".join(map(str.ljust, row, widths)).rstrip() for row in cells)


def short_table(
    header: Sequence[str], names: Sequence[str], row: Callable[[str], Sequence[object]]
) -> str:
    """A row for each of the first dozen names, and how many more there are."""
    table = text_table([header, *((with_name(name), *row(name)) for name in names[:_MOST_ROWS])])
    return table if len(names) <= _MOST_ROWS else f"{table}\nand {len(names) - _MOST_ROWS} more"


def plain(value: Any) -> Any:
    """The value as strict JSON would hold it: lists, dicts, and null for what is not finite."""
    if isinstance(value, Note):
        return str(value)
    if isinstance(value, dict):
        return {key: plain(item) for key, item in value.items()}
    if hasattr(value, "tolist"):
        value = value.tolist()
    if isinstance(value, complex):
        value = [value.real, value.imag]
    if isinstance(value, list | tuple):
        return [plain(item) for item in value]
    return None if isinstance(value, float) and not math.isfinite(value) else value


def shown(value: object) -> str:
    if value is None:
        return "–"
    return f"{value:.5g}" if isinstance(value, float | complex) else str(value)
