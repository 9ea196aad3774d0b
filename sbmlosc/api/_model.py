"""The model as users hold it."""

from collections.abc import Mapping
from typing import Any

from sympy import Symbol

from sbmlosc.api import _deterministic, _oscillation, _small_populations, _stochastic
from sbmlosc.api._loading import Loaded, read_system
from sbmlosc.attractors._size_rule import given_size, sized
from sbmlosc.base._errors import UsageError
from sbmlosc.base._notes import listed
from sbmlosc.base._result import Summarised, text_table
from sbmlosc.codegen._system import System
from sbmlosc.model._channels import Conventions
from sbmlosc.model._size import Size


class Model(Loaded, Summarised):
    """An SBML model with its values and its size. It never changes; `load` makes one."""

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
        """A copy with other parameters or initial values. A local parameter is "reaction.k"."""
        if not isinstance(values, Mapping):
            raise UsageError(f"with_values takes a dict of ids and numbers; got {values!r}.")
        return Model(self._system.with_values(values))

    def with_size(self, size: float | str) -> "Model":
        """A copy with this many individuals per unit of amount, or with this volume, as "1 fL"."""
        return Model(self._system.with_size(given_size(self._system, size)))

    @property
    def name(self) -> str:
        return self._system.network.name

    def _ids(self, *kinds: str) -> tuple[str, ...]:
        return tuple(
            each.id for each in self._system.network.quantities.values() if each.kind in kinds
        )

    @property
    def species(self) -> tuple[str, ...]:
        return self._ids("species")

    @property
    def parameters(self) -> tuple[str, ...]:
        return self._ids("parameter")

    @property
    def reactions(self) -> tuple[str, ...]:
        return tuple(each.id for each in self._system.network.reactions)

    @property
    def values(self) -> dict[str, float]:
        """Every species, compartment and parameter at t = 0; NaN where the file gives no value."""
        return {
            name: self._system.value_or_nan(Symbol(name))
            for name in self._system.network.quantities
        }

    @property
    def _size(self) -> Size:
        size = sized(self._system).size
        assert size is not None
        return size

    @property
    def size(self) -> float:
        """Individuals per unit of amount."""
        return self._size.value

    @property
    def size_reason(self) -> str:
        return self._size.reason

    def _summary(self) -> str:
        network = self._system.network
        events = [event.id for event in network.events]
        rows = [
            (f"Species ({len(self.species)})", listed(self.species, 8)),
            (f"Reactions ({len(self.reactions)})", listed(self.reactions, 4)),
            (f"Parameters ({len(self.parameters)})", listed(self.parameters, 8)),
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
    analyse = _oscillation.analyse
    scan = _oscillation.scan
    equations = _small_populations.equations
    extinction = _small_populations.extinction
    jumps = _stochastic.jumps
    master_equation = _small_populations.master_equation
    moments = _small_populations.moments


def load(
    source: Any,
    *,
    infer_reactions: bool = False,
    falling_factorials: bool = False,
    all_reversible: bool = False,
) -> Model:
    """Read a model from a path, a BioModels id, an example's name, SBML text or a libsbml document.

    `infer_reactions` reads the terms of rate rules as reactions. `falling_factorials` reads X² in a
    mass-action law as X(X − 1). `all_reversible` lets any rate that turns negative run backwards.
    """
    conventions = Conventions(falling_factorials, all_reversible)
    return Model(read_system(source, conventions, infer_reactions=infer_reactions))
