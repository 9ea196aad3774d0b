"""When there are enough runs, and how many more to make."""

import math
from dataclasses import replace

from sbmlosc.base import _thresholds as thresholds
from sbmlosc.base._notes import Note
from sbmlosc.sampling._plan import FEWEST_RUNS
from sbmlosc.sampling._run_summary import RunSummary
from sbmlosc.spectra._harmonics import are_near

_LARGEST_ROUND, _OF_CHANCE = 1024, 0.5


def _quality_error(sample: RunSummary) -> float:
    return max(thresholds.QUALITY_ERROR, sample.planned.request.max_error)


def _shortfall(sample: RunSummary, *, with_speed: bool = True, with_bias: bool = True) -> float:
    """By what factor the runs must grow for every interval to be narrow enough."""
    pairs, line, request = range(len(sample.references)), sample.line, sample.planned.request
    noise_lines = sample.noise_lines[:1] if request.for_verdict else []
    if not with_bias:
        line, noise_lines = line and line.by_chance, [each.by_chance for each in noise_lines]
        sample = replace(sample, coarse_tally=None)
    speeds = pairs if with_speed and (line or not request.for_verdict) else ()
    estimates = [*map(sample.distance, pairs), *map(sample.angular_speed, speeds)]
    wanted = [(each, request.max_error) for each in estimates + ([line.period] if line else [])]
    # A line that keeps step with a drive has no width.
    wanted += [
        (each.quality_factor, _quality_error(sample))
        for each in noise_lines
        if line and each.quality_factor and are_near(each.frequency, line.frequency)
    ]
    if line and line.variable is not None and sample.window.folding and request.for_verdict:
        wanted.append(
            (replace(sample.share_in_step(line.variable), mean=1.0), thresholds.IN_STEP_ERROR)
        )
    ratios = (
        each.error / (share * each.mean) if each.mean else math.inf
        for each, share in wanted
        if each.error
    )
    return max((ratio * ratio for ratio in ratios), default=0.0)


def is_held_by_bias(sample: RunSummary) -> bool:
    """Whether an interval is too wide, and more runs would not help."""
    is_wide = sample.usable and sample.coarse_tally is not None and _shortfall(sample) > 1
    return is_wide and not next_round(sample, _LARGEST_ROUND)


def is_biased(sample: RunSummary) -> bool:
    """Whether an approximate method's bias alone takes up much of an interval."""
    request = sample.planned.request
    shares = {"quality factor": _quality_error(sample) if request.for_verdict else math.inf}
    return any(
        bias > shares.get(name, request.max_error) / 2 for name, bias in sample.biases.items()
    )


def next_round(sample: RunSummary, affordable: int) -> int:
    runs = sample.tally.runs
    if not sample.usable:
        # Where a third of the runs survive, more runs make enough of them.
        wanting = not sample.enough and sample.tally.survivors >= runs / 3
        return min(runs, affordable) * (wanting and sample.window.steady and sample.stationary)
    needed = runs * _shortfall(sample)
    # An angular speed near 0 has no relative error to speak of; do not spend the budget on it.
    if needed > 10 * (runs + affordable):
        needed = runs * _shortfall(sample, with_speed=False)
    if needed > runs and sample.coarse_tally is not None:
        # No number of runs removes a bias, so stop once chance is a small part of the intervals.
        needed = min(needed, runs * _shortfall(sample, with_bias=False) / _OF_CHANCE**2)
    if needed <= runs:
        return 0
    # The shortfall is itself rough, so the runs at most double before it is measured again.
    wanted = min(1.1 * needed - runs, runs, _LARGEST_ROUND)
    return min(math.ceil(wanted / FEWEST_RUNS) * FEWEST_RUNS, affordable)


def concluded(sample: RunSummary) -> RunSummary:
    """Marked as converged, or else with a note on why not."""
    if not sample.usable:
        return sample
    if _shortfall(sample) <= 1:
        return sample.marked(converged=True)
    request = sample.planned.request
    quality = f", or that of Q than {100 * _quality_error(sample):g} %" * request.for_verdict
    cause = f"the budget of {request.budget:g} s does not allow enough runs"
    if is_held_by_bias(sample):
        cause = "that is mostly the method's bias, which more runs would not remove"
    message = (
        f"Sampling stopped short at {sample.tally.runs} runs: an interval is wider than "
        f"{100 * request.max_error:g} % of its mean{quality}, and {cause}."
    )
    return sample.marked(notes=(*sample.notes, Note("budget-reached", message)))
