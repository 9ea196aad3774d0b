"""What noise leaves of the lines that the ODE keeps in step with a drive."""

from dataclasses import replace

from sbmlosc.attractors._autonomous import cycles_when_held
from sbmlosc.base._interval import Estimate
from sbmlosc.noise_theory._dynamics import Dynamics
from sbmlosc.sampling._run_summary import RunSummary
from sbmlosc.spectra._harmonics import are_near
from sbmlosc.spectra._line import Line

# A lock is broken if the runs keep less than this share of its variance in step.
_KEPT = 0.5


def under_noise(dynamics: Dynamics, runs: RunSummary | None) -> list[Line]:
    """A clock that is shaken loose becomes a rhythm of its own, beside the line of the drive."""
    own = dynamics.ode_lines
    if runs is None or runs.in_step is None or not runs.enough or dynamics.in_step is None:
        return own
    watched, size = list(runs.planned.watched), dynamics.system.omega
    # With several cycles in a period, this is their line and not the drive's.
    line, (cycles, periods) = min(own, key=lambda each: each.period.mean), runs.in_step.locking
    frequency = line.frequency * (cycles if len(own) == 1 else 1)
    lead = int(line.prominences(1 / size)[watched].argmax())
    kept, whole = (
        runs.kept_in_step(frequency, lead),
        dynamics.in_step.near(frequency)[watched[lead]],
    )
    rivals = (each for each in runs.noise_lines if are_near(each.frequency, frequency))
    is_outweighed = periods == 1 and any(each.amplitudes[lead] > kept for each in rivals)
    is_lost = kept**2 < _KEPT * (size * whole) ** 2
    # A model with no cycle of its own has no time to keep but the drive's.
    held = cycles_when_held(dynamics.original) if is_lost or is_outweighed else [False]
    if not (all(held) or (any(held) and is_lost)):
        return own
    free = replace(line, forced=False, period=Estimate(1 / frequency))
    return [free, runs.in_step.drive.placed(watched, dynamics.dimension, size)]
