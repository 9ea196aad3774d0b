"""Sets of species that can never come back once they are all gone."""

import numpy as np

from sbmlosc.codegen._process import process_of
from sbmlosc.codegen._system import System
from sbmlosc.stochastic._job import Halt

_LARGEST_SET = 8


def ways_to_die(system: System, positions: tuple[int, ...]) -> tuple[Halt, ...]:
    """For each of these species that can die out, a small set whose loss makes that final."""
    process = process_of(system)
    if system.network.events or not process.channels:
        return ()
    makes = (process.jumps > 0).tocsr()
    # Every other species is present, at a low level and at a high one, so no threshold hides a source.
    present = np.where(
        process.counted,
        np.maximum(process.start, 1.0) * np.array([[1.0], [7.3], [1e4]]),
        process.start,
    )
    present = np.vstack([present, np.where(process.counted, 2.0, process.start)])
    times = np.array([0.0, 1.7, 31.0, 977.0])

    def sources(members: list[int]) -> set[int]:
        counts = present.copy()
        counts[:, members] = 0.0
        active = (process.rates_at_counts(times, counts) != 0).any(axis=0)
        return set(np.flatnonzero(active & (makes[members].sum(axis=0) > 0)))

    def closure(members: list[int]) -> Halt | None:
        while (feeding := sources(members)) and len(members) < _LARGEST_SET:
            channel = min(feeding)
            read = system.network.reads(process.channels[channel].rate)
            needed = [
                index
                for index, each in enumerate(system.network.moving)
                if each.stored in read and process.counted[index] and index not in members
                if channel not in sources([*members, index])
            ]
            if not needed:
                return None
            members = [*members, min(needed, key=lambda index: len(sources([*members, index])))]
        return None if feeding else Halt(tuple(sorted(members)))

    return tuple(dict.fromkeys(filter(None, (closure([position]) for position in positions))))
