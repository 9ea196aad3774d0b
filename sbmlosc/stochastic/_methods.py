"""The simulation methods, and which one suits a network."""

from collections.abc import Callable

from sbmlosc._errors import UnsupportedError, UsageError, suggestion
from sbmlosc._notes import Note
from sbmlosc.codegen._process import LARGEST_EXACT_COUNT, process_of
from sbmlosc.codegen._system import System
from sbmlosc.model._network import Network
from sbmlosc.stochastic._direct import direct_engine
from sbmlosc.stochastic._first_reaction import first_reaction_engine
from sbmlosc.stochastic._job import Engine, Job
from sbmlosc.stochastic._leaping import leaping_engine
from sbmlosc.stochastic._rejection import rejection_engine
from sbmlosc.stochastic._thinning import thinning_engine

ENGINES: dict[str, Callable[[Job, int], Engine]] = {
    "direct": direct_engine,
    "rejection": rejection_engine,
    "first-reaction": first_reaction_engine,
    "thinning": thinning_engine,
    "tau-leaping": leaping_engine,
    "langevin": leaping_engine,
}
APPROXIMATE = ("tau-leaping", "langevin")
# Where the lanes, whose cost grows with the network, stop paying; see docs/performance.md.
MOST_CHANNELS_IN_LANES = 150


def obstacle(network: Network) -> str | None:
    """What keeps the rates from being constant between jumps."""
    if network.events:
        return f"event {network.events[0].id}"
    if network.rate_rules:
        ruled = next(each.id for each in network.moving if each.stored in network.rate_rules)
        return f"the rate rule for {ruled}"
    return "rates that depend on time" if network.reads_time else None


def check_method(method: str) -> None:
    if method not in ("auto", *ENGINES):
        raise UsageError(
            f"There is no method {method!r}. {suggestion(str(method), ['auto', *ENGINES])}"
        )


def resolve_method(system: System, method: str) -> str:
    """The choice rests on the network alone, so that a seed's paths do not change with `runs`."""
    check_method(method)
    process, blocker = process_of(system), obstacle(system.network)
    if method == "auto":
        small = len(process.channels) <= MOST_CHANNELS_IN_LANES
        method = "thinning" if blocker else "direct" if small else "rejection"
    if blocker and method != "thinning":
        raise UnsupportedError(
            f"The method {method!r} cannot handle {blocker}. Use the method 'auto'."
        )
    for each, count, counted in zip(
        system.network.variables, process.start, process.counted, strict=True
    ):
        if counted and count >= LARGEST_EXACT_COUNT and method not in APPROXIMATE:
            raise UnsupportedError(
                f"{each.id} starts at {count:.3g} individuals, too many to count one by one. Use a "
                "smaller size, or the method 'langevin'."
            )
    return method


def method_notes(method: str) -> tuple[Note, ...]:
    if method not in APPROXIMATE:
        return ()
    message = (
        f"These runs are approximate ({method}): many events are taken at once. The error grows "
        "where a population falls to some tens of individuals, and no interval includes it."
    )
    return (Note("approximate-method", message),)
