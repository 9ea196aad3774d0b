"""The model as users hold it."""

from collections.abc import Mapping
from typing import Any

from sympy import Symbol

from sbmlosc.api import _analysis, _deterministic, _driven, _oscillation, _recordings, _stochastic
from sbmlosc.api._loading import Loaded, read_system
from sbmlosc.attractors._size_rule import given_size, sized
from sbmlosc.base._errors import UsageError
from sbmlosc.base._notes import listed
from sbmlosc.base._result import Summarised, text_table
from sbmlosc.codegen._system import System
from sbmlosc.model._channels import Conventions
from sbmlosc.model._size import Size


class Model(Loaded, Summarised):
    """An SBML model with its values and its size. It never changes; `load` makes one.

    Each function that takes a model first is also a method, so `model.analyse()` is
    `sbmlosc.analyse(model)`. Wherever an id is asked for, a name from the file will do too, if
    nothing else has that name. Results are keyed by id.

    Attributes
    ----------
    notes : tuple of Note
        The assumptions and limits that apply.

    Examples
    --------
    >>> import sbmlosc
    >>> model = sbmlosc.load("brusselator")
    >>> model.species
    ('X', 'Y')
    """

    def __init__(self, system: System) -> None:
        if not isinstance(system, System):
            raise UsageError("A model is made by sbmlosc.load, not by calling Model.")
        object.__setattr__(self, "_system", system)
        object.__setattr__(self, "notes", system.network.notes)

    def __setattr__(self, name: str, value: object) -> None:
        raise AttributeError(
            "A model is immutable. Use with_values or with_size for a changed copy."
        )

    def with_values(self, values: Mapping[str, float]) -> "Model":
        """Return a copy with other parameters or initial values.

        Parameters
        ----------
        values : dict of str to float
            The new values by id, in the file's units. A local parameter is "reaction.k".

        Returns
        -------
        Model
            The changed copy.

        Examples
        --------
        >>> sbmlosc.load("brusselator").with_values({"b": 250}).values["b"]
        250.0
        """
        if not isinstance(values, Mapping):
            raise UsageError(f"with_values takes a dict of ids and numbers; got {values!r}.")
        return Model(self._system.with_values(values))

    def with_size(self, size: float | str) -> "Model":
        """Return a copy with another system size. A larger size means less noise.

        Parameters
        ----------
        size : float or str
            The number of individuals per unit of amount, or a volume such as "1 fL".

        Returns
        -------
        Model
            The changed copy.

        Examples
        --------
        >>> sbmlosc.load("brusselator").with_size(10).size
        10.0
        """
        return Model(self._system.with_size(given_size(self._system, size)))

    @property
    def name(self) -> str:
        """The model's name."""
        return self._system.network.name

    def _ids(self, kind: str) -> tuple[str, ...]:
        quantities = self._system.network.quantities.values()
        return tuple(each.id for each in quantities if each.kind == kind)

    @property
    def species(self) -> tuple[str, ...]:
        """The ids of the species."""
        return self._ids("species")

    @property
    def parameters(self) -> tuple[str, ...]:
        """The ids of the parameters."""
        return self._ids("parameter")

    @property
    def reactions(self) -> tuple[str, ...]:
        """The ids of the reactions."""
        return tuple(each.id for each in self._system.network.reactions)

    @property
    def values(self) -> dict[str, float]:
        """Each species, compartment and parameter at t = 0, in the file's units, or NaN if unset."""
        system = self._system
        return {name: system.value_or_nan(Symbol(name)) for name in system.network.shown}

    @property
    def _size(self) -> Size:
        size = sized(self._system).size
        assert size is not None
        return size

    @property
    def size(self) -> float:
        """The system size: the number of individuals per unit of amount."""
        return self._size.value

    @property
    def size_reason(self) -> str:
        """Where the size came from, in words."""
        return self._size.reason

    def _summary(self) -> str:
        network = self._system.network
        events, shown = [event.id for event in network.events], network.names.brief
        rows = [
            (f"Species ({len(self.species)})", listed([*map(shown, self.species)], 8)),
            (f"Reactions ({len(self.reactions)})", listed([*map(shown, self.reactions)], 4)),
            (f"Parameters ({len(self.parameters)})", listed([*map(shown, self.parameters)], 8)),
            *([(f"Events ({len(events)})", listed(events, 4))] if events else []),
            ("Size", self._size),
        ]
        return f"{self.name}\n{text_table(rows)}"

    ode = _deterministic.ode
    integrate = _deterministic.integrate
    simulate = _stochastic.simulate
    fixed_points = _deterministic.fixed_points
    limit_cycle = _deterministic.limit_cycle
    generator = _oscillation.generator
    drift = _oscillation.drift
    polar_ode = _oscillation.polar_ode
    sample_oscillation = _oscillation.sample_oscillation
    linear_noise = _oscillation.linear_noise
    analyse = _analysis.analyse
    scan = _analysis.scan
    sizes = _analysis.sizes
    sensitivity = _analysis.sensitivity
    smallest_size = _analysis.smallest_size
    phase_response = _driven.phase_response
    entrainment = _driven.entrainment
    fit = _recordings.fit
    equations = _stochastic.equations
    extinction = _stochastic.extinction
    jumps = _stochastic.jumps
    master_equation = _stochastic.master_equation
    moments = _stochastic.moments


def load(
    source: Any,
    *,
    infer_reactions: bool = False,
    falling_factorials: bool = False,
    all_reversible: bool = False,
) -> Model:
    """Read an SBML model.

    Parameters
    ----------
    source : str, path, bytes or libsbml.SBMLDocument
        A file, a BioModels id, a name from `examples`, SBML text or a document. A file may be
        gzipped, zipped or a COMBINE archive. An id is downloaded once. Antimony text and files are
        read too.
    infer_reactions : bool, default False
        Read the terms of rate rules as reactions, so that they make noise.
    falling_factorials : bool, default False
        Read X² in a mass-action law as X(X − 1).
    all_reversible : bool, default False
        Read every reaction as reversible: cut a law that is a difference into two channels, and let
        a rate that turns negative run backwards.

    Returns
    -------
    Model
        The model, with the file's own values.

    Raises
    ------
    ReadError
        If the file is missing, damaged or not SBML.
    UnsupportedError
        If the model uses a part of SBML that sbmlosc does not handle.

    Examples
    --------
    >>> import sbmlosc
    >>> sbmlosc.load("sis").species
    ('S', 'I')
    """
    conventions = Conventions(falling_factorials, all_reversible)
    return Model(read_system(source, conventions, infer_reactions=infer_reactions))
