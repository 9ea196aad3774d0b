"""Events that the ODE never sets off, and noise does."""

import itertools
from dataclasses import replace

import numpy as np

from sbmlosc._notes import Note
from sbmlosc.codegen._system import System
from sbmlosc.deterministic._autonomous import held_in_time
from sbmlosc.model._network import Event
from sbmlosc.oscillation._dynamics import Dynamics

# In standard deviations.
_REACH = 6.0
NOISY_EVENTS = Note(
    "noisy-events",
    "Noise can set off events that the ODE at rest does not. Sampled runs include them, and the "
    "other estimates do not.",
)


def with_noisy_events(dynamics: Dynamics) -> System:
    """The resting system, with its events back if one that matters is within reach of noise."""
    system, given = dynamics.system, dynamics.original.network
    if dynamics.forced or not given.events:
        return system
    moving = {each.stored for each in given.moving}
    events = [held_in_time(event) for event in given.events if given.reads(event.trigger) & moving]
    live = replace(system, network=replace(system.network, events=tuple(events)))
    network = live.network
    felt = moving.union(*map(network.reads, network.derivatives))
    matter = [e for e in events if any(network.quantities[n].stored in felt for n in e.assignments)]
    return live if any(_within_reach(dynamics, live, event) for event in matter) else system


def _within_reach(dynamics: Dynamics, live: System, event: Event) -> bool:
    """Whether the trigger is true at some states near the attractor, and false at others."""
    network, size = live.network, dynamics.size
    read = [i for i, q in enumerate(network.moving) if q.stored in network.reads(event.trigger)]
    noisy = [i for i in read if network.moving[i].stored in network.reacting]
    spread = dynamics.spread if dynamics.noise else np.sqrt(np.abs(dynamics.centre) * live.omega)
    signs = np.array(list(itertools.islice(itertools.product((-1, 1), repeat=len(noisy)), 256)))
    pushes = np.zeros((1 + len(signs), len(live.state)))
    pushes[1:, noisy] = _REACH * signs * spread[noisy] / live.omega
    centres = dynamics.centre[None] if dynamics.loop is None else dynamics.loop[1]
    states = np.tile(live.state, (min(len(centres), 200), 1))
    states[:, :size] = centres[np.linspace(0, len(centres) - 1, len(states)).astype(int)]
    states = states[:, None] + pushes
    states[..., noisy] = states[..., noisy].clip(min=0.0)
    (holds,) = live.evaluate([event.trigger], 0.0, states)
    return bool(np.ptp(1.0 * (holds != 0)))
