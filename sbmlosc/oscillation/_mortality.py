"""Sets of species that can never come back once they are all gone."""

from collections.abc import Collection

from sbmlosc.codegen._lowering import StateLowering
from sbmlosc.codegen._process import process_of
from sbmlosc.codegen._system import System
from sbmlosc.stochastic._job import Halt

_LARGEST_SET = 8


def ways_to_die(system: System, positions: tuple[int, ...]) -> tuple[Halt, ...]:
    """For each of these species that can die out, a small set whose loss makes that final."""
    process, network = process_of(system), system.network
    if network.events:
        return ()
    jumps = process.jumps.tocsr()

    def sources(members: Collection[int]) -> list[int]:
        """The channels that can make a member while all members are at 0."""
        lower = StateLowering(network, values=system.value, absent=members)
        rows = jumps[list(members)]
        making, using = (set(rows.indices[sign * rows.data > 0].tolist()) for sign in (1, -1))
        return [j for j in sorted(making - using) if not lower(process.channels[j].rate).equals(0)]

    def closure(members: list[int]) -> Halt | None:
        while (feeding := sources(members)) and len(members) < _LARGEST_SET:
            read = network.reads(process.channels[feeding[0]].rate)
            options = [
                (len(left), index)
                for index, each in enumerate(network.moving)
                if each.stored in read and process.counted[index] and index not in members
                if feeding[0] not in (left := sources([*members, index]))
            ]
            if not options:
                return None
            members = [*members, min(options)[1]]
        return None if feeding else Halt(tuple(sorted(members)))

    closures = (closure([position]) for position in positions if process.counted[position])
    # What is absent from the start cannot die.
    present = (halt for halt in closures if halt and process.start[list(halt.members)].any())
    return tuple(dict.fromkeys(present))
