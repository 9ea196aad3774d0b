"""The rule that chooses the system size."""

import collections
import math

import numpy as np

from sbmlosc.attractors._long_run import long_run
from sbmlosc.base._errors import Error, UsageError
from sbmlosc.codegen._system import System
from sbmlosc.model._size import Size, parse_size

_TYPICAL_POPULATION = 1000.0
# The typical populations for which the declared units are believed.
_PLAUSIBLE = (1.0, 1e8)


def sized(system: System) -> System:
    """The system with its size chosen, unless it has one.

    The size comes from the values in the file, so setting a parameter does not move it.
    """
    if system.size is not None:
        return system

    def build() -> System:
        try:
            as_loaded = System(system.network) if system.overrides else system
            size = system.network.memo("size", lambda: _choose(as_loaded))
        except Error:
            size = _choose(system)
        return system.with_size(size)

    return system.memo("sized", build)


def given_size(system: System, size: float | str) -> Size:
    value, is_volume = parse_size(size)
    if not is_volume:
        return Size(value, "given", given=True)
    network, units = system.network, system.network.units
    homes = collections.Counter(each.volume for each in network.moving if each.volume is not None)
    if units.individuals is None or not homes:
        raise UsageError(
            "A volume cannot set the size of this model, since its species do not share a declared "
            "unit of moles or items. Give the number of individuals per unit of amount instead."
        )
    home = homes.most_common(1)[0][0]
    litres = system.value(home) * (units.litres or 1.0)
    if not litres > 0:
        raise UsageError(
            f"A volume cannot set the size, since compartment {home} has size {litres:g}."
        )
    reason = f"compartment {home} is {size}, not the file's {litres:g} L"
    unit = f"; a unit of amount is {units.individuals:.4g} individuals"
    return Size(units.individuals * value / litres, reason + unit, given=True)


def _choose(system: System) -> Size:
    network = system.network
    if network.units.items:
        return Size(1.0, "amounts are in items")
    start = system.state[: len(network.moving)]
    amounts = all(each.kind == "species" and each.per == 1 for each in network.moving)
    whole = len(start) and amounts and np.allclose(start, np.rint(start), rtol=1e-9, atol=0)
    # Zeros alone say nothing of the unit.
    if whole and (start.any() or _typical_amount(system) >= 1):
        return Size(1.0, "initial amounts are whole numbers, read as counts")
    typical, declared = _typical_amount(system), network.units.individuals
    if declared and _PLAUSIBLE[0] <= declared * typical <= _PLAUSIBLE[1]:
        return Size(declared, "Avogadro's number times the file's unit of substance")
    power = round(math.log10(_TYPICAL_POPULATION / typical))
    return Size(
        float(f"1e{power}"), "assumed, to put the typical population near 1,000", assumed=True
    )


def _typical_amount(system: System) -> float:
    """The median over the populations: of where each ends up, or of its peak if it dies away."""
    network = system.network
    counted = [i for i, q in enumerate(network.moving) if q.stored in network.reacting]
    counted = counted or list(range(len(network.moving)))
    run = long_run(system)
    amounts = np.abs(run.states[0])
    if run.fate in ("settles", "repeats", "wanders"):
        bounded = np.ptp(run.states[run.tail :], axis=0) <= 0.1 * run.peaks
        bounded |= np.abs(run.states[-1]) < 0.999 * run.peaks
        ending = np.where(np.abs(run.mean) > 1e-6 * run.peaks, np.abs(run.mean), run.peaks)
        amounts = np.where(bounded | (run.fate != "settles"), ending, amounts)
    elif not amounts[counted].any():
        amounts = np.abs(run.states[np.searchsorted(run.times, min(1.0, run.times[-1]))])
    usable = amounts[counted][np.isfinite(amounts[counted]) & (amounts[counted] > 1e-200)]
    return float(np.exp(np.median(np.log(usable)))) if len(usable) else 1.0
