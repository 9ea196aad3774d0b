"""From whatever a call takes as its model to a system."""

import os
from dataclasses import replace
from typing import Any, TypeAlias

from sbmlosc.codegen._system import System
from sbmlosc.model._channels import Conventions
from sbmlosc.model._inference import infer_reactions as with_inferred_reactions


class Loaded:
    """What the calls need of a `Model`, which in turn has them as its methods."""

    _system: System


ModelLike: TypeAlias = Loaded | str | os.PathLike[str]


def read_system(source: Any, conventions: Conventions, *, infer_reactions: bool) -> System:
    from sbmlosc.sbml._import import import_network

    system = System(import_network(source), conventions=conventions)
    if system.network.has_fast_reactions:
        from sbmlosc.odes._fast_reactions import with_fast_limit

        system = with_fast_limit(system)
    if infer_reactions:
        system = replace(system, network=with_inferred_reactions(system.network, system.negative))
    return system


def system_of(model: ModelLike) -> System:
    if isinstance(model, Loaded):
        return model._system
    return read_system(model, Conventions(), infer_reactions=False)
