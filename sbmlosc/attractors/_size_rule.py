"""The rule that chooses the system size."""

import collections
import math
from collections.abc import Callable

import numpy as np

from sbmlosc.attractors._equilibria import first_point
from sbmlosc.attractors._long_run import long_run, time_scales
from sbmlosc.base._errors import Error, UsageError
from sbmlosc.codegen._system import System
from sbmlosc.model._size import Size, parse_size
from sbmlosc.odes._conservation import reduction_of

_TYPICAL_POPULATION = 1000.0
# The typical populations for which the declared units are believed.
_PLAUSIBLE = (1.0, 1e8)
# Powers of ten by which an assumed size is raised for the sake of a small initial amount.
_MOST_EXTRA_POWERS = 3


def sized(system: System) -> System:
    """The system with its size chosen, unless it has one.

    The size comes from the values in the file, so setting a parameter does not move it.
    """
    if system.size is not None:
        return system
    return system.memo("sized", lambda: _sized(system, system.network.memo))


def sized_anew(system: System) -> System:
    """The same without what the network remembers, for where the work is counted."""
    return _sized(system, system.memo) if system.size is None else system


def _sized(system: System, memo: Callable[[str, Callable[[], Size]], Size]) -> System:
    as_loaded = System(system.network) if system.overrides else system
    try:
        return system.with_size(memo("size", lambda: _choose(as_loaded)))
    except Error:
        return system.with_size(_choose(system))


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


def _main_part(system: System) -> System:
    """The part that oscillates, or else rings, or else is largest. Quiet ones must not move the size."""

    def interest(part: System) -> int:
        if long_run(part).behaviour in ("repeats", "wanders"):
            return 3
        if not len(reduction_of(part).core):
            return 0
        point = first_point(part) if part.network.autonomous else None
        return 1 + bool(point and point.rings)

    parts = system.parts()
    return max(parts, key=interest) if len(parts) > 1 else system


def _choose(whole: System) -> Size:
    network = whole.network
    counted = np.array([each.stored in network.reacting for each in network.variables], dtype=bool)
    has_fractions = ((whole.state > 0) & (whole.state < 1 - 1e-9))[counted].any()
    if network.units.items and not has_fractions:
        return Size(1.0, "amounts are in items")
    system = _main_part(whole)
    start, moving = system.state[: len(system.network.moving)], system.network.moving
    amounts = all(each.kind == "species" and each.per == 1 for each in moving)
    is_whole = len(start) and amounts and np.allclose(start, np.rint(start), rtol=1e-9, atol=0)
    # Zeros alone say nothing of the unit.
    if is_whole and (start.any() or _typical_amount(system) >= 1):
        reason = "initial amounts are whole numbers, read as counts"
        return Size(1.0, reason, assumed=network.units.items)
    typical, declared = _typical_amount(system), network.units.individuals
    is_plausible = declared and _PLAUSIBLE[0] <= declared * typical <= _PLAUSIBLE[1]
    if declared and is_plausible and not network.units.items:
        return Size(declared, "Avogadro's number times the file's unit of substance")
    power = round(math.log10(_TYPICAL_POPULATION / typical))
    reason = "assumed, to put the typical population near 1,000"
    # A start that is too small even for this is a mere trace, and is rounded up to one individual.
    is_counted = np.array([each.stored in network.reacting for each in moving], dtype=bool)
    needed = np.ceil(-np.log10(start[(start > 0) & is_counted]) - 1e-9)
    if (most := needed[needed <= power + _MOST_EXTRA_POWERS].max(initial=power)) > power:
        power = int(most)
        reason = "assumed, so that all that is present at the start has an individual"
    if network.units.items:
        power = max(power, 0)
        reason = f"{reason}; the file says items, but starts from fractions of one"
    return Size(float(f"1e{power}"), reason, assumed=True)


def _typical_amount(system: System) -> float:
    """The median over the populations: of where each ends up, or of its peak if it dies away."""
    network = system.network
    counted = [i for i, q in enumerate(network.moving) if q.stored in network.reacting]
    loose = reduction_of(system).loose
    counted = [i for i in counted if i not in loose] or counted or list(range(len(network.moving)))
    run = long_run(system)
    amounts = np.abs(run.states[0])
    if run.behaviour in ("settles", "repeats", "wanders"):
        bounded = np.ptp(run.states[run.tail :], axis=0) <= 0.1 * run.peaks
        bounded |= np.abs(run.states[-1]) < 0.999 * run.peaks
        ending = np.where(np.abs(run.mean) > 1e-6 * run.peaks, np.abs(run.mean), run.peaks)
        amounts = np.where(bounded | (run.behaviour != "settles"), ending, amounts)
    elif not amounts[counted].any():
        soon = min(time_scales(system).typical, run.times[-1])
        amounts = np.abs(run.states[np.searchsorted(run.times, soon)])
    usable = amounts[counted][np.isfinite(amounts[counted]) & (amounts[counted] > 1e-200)]
    return float(np.exp(np.median(np.log(usable)))) if len(usable) else 1.0
