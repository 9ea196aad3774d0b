"""The verdict from theory alone, without the estimates that need a pair of species.

It takes milliseconds where an `Assessment` takes tenths of a second, so it can be had at thousands
of values or sizes.
"""

import contextlib
from collections.abc import Sequence

import numpy as np

from sbmlosc.attractors._autonomous import autonomous
from sbmlosc.attractors._equilibria import describe, newton_for
from sbmlosc.attractors._long_run import long_run
from sbmlosc.base._errors import Error, SolverError
from sbmlosc.base._rhythm import Record
from sbmlosc.codegen._process import process_of
from sbmlosc.codegen._system import System
from sbmlosc.noise_theory._dynamics import Dynamics
from sbmlosc.odes._conservation import reduction_of
from sbmlosc.odes._field import equations_of
from sbmlosc.sampling._triggers import noise_can_interrupt, with_noisy_events
from sbmlosc.verdict._excitability import find_excursion
from sbmlosc.verdict._rhythms import gather
from sbmlosc.verdict._rules import Evidence, rule_for
from sbmlosc.verdict.estimates import ESTIMATORS
from sbmlosc.verdict.estimates._protocol import Subject


class Outlook:
    """`parts` has what is known of each independent part, the headline's first.

    If `hasty`, only the fixed point that the ODE reaches or circles is looked for. That stays with
    the system, so it is for systems that are made for the purpose.
    """

    def __init__(self, system: System, pair: Sequence[str] = (), *, hasty: bool = False) -> None:
        found = []
        for part in system.parts(pair):
            if hasty:
                share_reduction(part)
                _settle_for_own_point(part)
            index = part.network.index
            among = [index[name] for name in pair if name in index]
            found.append((not among, _evidence(part, among or None)))
        found.sort(
            key=lambda each: (each[0], -_prominence(each[1]), rule_for(each[1]).verdict == "none")
        )
        self.parts = [evidence for _, evidence in found]
        self.grounds = self.parts[0]
        self.verdict = rule_for(self.grounds).verdict

    @property
    def headline(self) -> Record | None:
        rhythm = self.grounds.rhythm
        return rhythm.record(self.verdict) if rhythm and not rhythm.is_hint else None


def _prominence(evidence: Evidence) -> float:
    return rhythm.prominence() if (rhythm := evidence.rhythm) and not rhythm.is_hint else -1.0


def _evidence(system: System, among: Sequence[int] | None) -> Evidence:
    dynamics, has_process = Dynamics(system), False
    if dynamics.run.reason and not dynamics.run.times[-1]:
        raise SolverError(dynamics.run.reason)
    with contextlib.suppress(Error):
        has_process = bool(process_of(dynamics.system).channels)
    noisy = has_process and dynamics.arrives and not dynamics.silent
    if dynamics.arrives:
        noisy_events = noisy and bool(with_noisy_events(dynamics).network.events)
    else:
        noisy_events = has_process and noise_can_interrupt(dynamics)
    subject, found = Subject(dynamics, None, None, noisy, noisy_events), []
    for source in (each for each in ESTIMATORS if each.basis == "theory"):
        with contextlib.suppress(Error):
            if finding := source.find(subject):
                found.append((source, finding.lines))
    rhythm = min(
        gather(dynamics, None, found),
        key=lambda each: (each.is_hint, -each.prominence(among), -each.prominence()),
        default=None,
    )
    excursion = find_excursion(dynamics) if noisy and rhythm is None else None
    return Evidence(dynamics, has_process, excursion, noisy_events, rhythm=rhythm)


def share_reduction(system: System) -> None:
    """With fixed stoichiometry, the conserved totals change only when some constant becomes 0."""
    network = system.network
    changes = (step for each in network.reactions for step in each.change.values())
    if not network.rate_rules and all(step.is_Number for step in changes):
        zeros = equations_of(network).slopes.routine(system).registers == 0
        shared = network.memo(("reduction", zeros.tobytes()), lambda: reduction_of(system))
        system.ode_memo("reduction", lambda: shared)


def _settle_for_own_point(system: System) -> None:
    """Spare the search from random starts, which takes ten times as long as all the rest."""
    system = autonomous(system)
    run = long_run(system)
    if run.fate not in ("settles", "repeats", "wanders"):
        return
    newton, reached = newton_for(system, run), run.fate == "settles"
    state = newton.solve(np.where(newton.signed, run.mean, np.abs(run.mean)))
    if state is None or not len(core := newton.reduction.core):
        return
    late = run.states[run.tail :, core]
    margin = np.ptp(late, axis=0) + 1e-3 * np.abs(late[-1]) + 1e-9 * newton.scales[core]
    if (np.abs(state - run.mean)[core] <= margin).all():
        system.ode_memo("equilibria", lambda: [describe(newton, state, reached)])
