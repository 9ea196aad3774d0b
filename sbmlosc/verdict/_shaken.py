"""What noise leaves of the lines that the ODE keeps in step with a drive."""

from dataclasses import replace

from sbmlosc.attractors._autonomous import cycles_when_held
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
    watched, size, locking = list(runs.planned.watched), dynamics.system.omega, runs.in_step.locking
    # With several cycles in a period, their line comes before the drive's.
    line = min(own, key=lambda each: each.period.mean)
    frequency = line.frequency * max(locking.cycles if len(own) == 1 else 1, 1)
    lead = int(line.prominences(1 / size)[watched].argmax())
    kept, whole = (
        runs.in_step.near(frequency)[lead],
        size * dynamics.in_step.near(frequency)[watched[lead]],
    )
    rivals = [
        each.amplitudes[lead] for each in runs.noise_lines if are_near(each.frequency, frequency)
    ]
    is_lost, is_outweighed = kept**2 < _KEPT * whole**2, kept < max(rivals, default=0.0)
    if not (is_lost or is_outweighed):
        return own
    drive = runs.in_step.drive.placed(watched, dynamics.dimension, size)
    held = cycles_when_held(dynamics.original)
    if all(held) or (any(held) and is_lost):
        return [replace(line, forced=False, period=replace(line.period, mean=1 / frequency)), drive]
    # With no cycle of its own, a smaller response is still the drive's; but not one at another period.
    return [drive] if is_lost and locking.cycles != locking.periods else own
