"""What keeps a model's rates from being constant between jumps, and so rules out some methods."""

from collections.abc import Collection
from enum import Enum, auto

from sbmlosc.base._errors import UnsupportedError
from sbmlosc.codegen._process import Process, process_of
from sbmlosc.codegen._system import System
from sbmlosc.model._network import Network


class Feature(Enum):
    EVENTS = auto()
    RATE_RULES = auto()
    TIME = auto()


def obstacle(network: Network, handled: Collection[Feature] = ()) -> str | None:
    """The first feature of the network that is not `handled`, in words."""
    present = {
        Feature.EVENTS: [f"event {each.id}" for each in network.events],
        Feature.RATE_RULES: [
            f"the rate rule for {q.id}" for q in network.moving if q.stored in network.rate_rules
        ],
        Feature.TIME: ["rates that depend on time"] * network.reads_time,
    }
    return next(
        (found[0] for kind, found in present.items() if found and kind not in handled), None
    )


def steady_process(system: System, method: str) -> Process:
    """The process, if its rates are constant between jumps."""
    if blocker := obstacle(system.network):
        raise UnsupportedError(f"{method} cannot handle {blocker}. Use simulate instead.")
    process = process_of(system)
    if not process.channels:
        raise UnsupportedError(f"{method} needs reactions, and none changes anything here.")
    return process
