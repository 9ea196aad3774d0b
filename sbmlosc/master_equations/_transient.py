"""The law of the process at given times."""

import numpy as np

from sbmlosc.base._errors import UsageError
from sbmlosc.master_equations._finite_state_projection import Limits, States
from sbmlosc.master_equations._lattice import Lattice
from sbmlosc.master_equations._propagation import Propagator
from sbmlosc.master_equations._scouting import check_spread
from sbmlosc.master_equations._stationary import Law

# Few, since the fastest rate among the states sets the cost of a step.
_INITIAL_STATES = 200
_SCOUT_FROM = 5000
_MOST_BYTES = 4e9


def transient_laws(lattice: Lattice, limits: Limits, times: np.ndarray) -> list[Law]:
    """An interval that loses more than its share of the tolerance is redone on more states."""
    states = States(lattice, limits, _INITIAL_STATES)
    propagator, scouted = Propagator(states, states.matrix()), False
    law, error, laws = np.ones(1), 0.0, []
    share = limits.tolerance / 2 / len(times)
    for span in np.diff(times, prepend=0.0):
        while True:
            later, rounding = propagator.advance(np.pad(law, (0, len(states) - len(law))), span)
            lost = later * states.outside
            if lost.sum() <= max(share, rounding):
                break
            if len(states) > min(_SCOUT_FROM, limits.max_states - 1) and not scouted:
                check_spread(lattice, limits, times[-1])
                scouted = True
            states.widen(lost, share)
            propagator = Propagator(states, states.matrix())
        law, error = later - lost, error + lost.sum() + rounding
        laws.append(Law(states, law / law.sum(), float(error)))
        if 8.0 * len(law) * len(times) > _MOST_BYTES:
            raise UsageError(
                f"{len(law):,} states at {len(times):,} times would fill more than "
                f"{_MOST_BYTES / 1e9:g} GB. Ask for fewer times."
            )
    return laws
