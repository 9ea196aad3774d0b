"""Whether the model describes the data: if it does, its one-step errors are independent and standard."""

import math

import numpy as np
from scipy.special import chdtrc, ndtr

from sbmlosc.fitting._filter import in_lanes
from sbmlosc.fitting._likelihood import Experiment
from sbmlosc.fitting._problem import LEAST_ERROR

SIGNIFICANCE = 0.01
_MOST_LAGS = 12


def worst_fault(experiment: Experiment, values: np.ndarray) -> tuple[float, str]:
    """The chance of so bad a fault in any column, if the model were right, and that fault in words."""
    found, stops, faults = experiment.innovations(in_lanes(values)), experiment.stops, []
    scores, variances = np.zeros((2, len(stops.times)))
    variances[stops.read] = found.variances[:, 0]
    scores[stops.read] = found.surprises[:, 0] / np.sqrt(found.variances[:, 0])
    for position, column in enumerate(experiment.filter.problem.columns):
        # What the model knows all but exactly, and has right, is no sample.
        is_sample = (variances > 10 * LEAST_ERROR * column.spread**2) | (np.abs(scores) > 3)
        series = [scores[at[is_sample[at]]] for at in stops.series(position)]
        if len(np.concatenate(series)) > 1:
            faults += _faults(series, column.title)
    chance, text = min(faults, default=(1.0, ""))
    return min(float(chance) * max(len(faults), 1), 1.0), text


def _faults(series: list[np.ndarray], title: str) -> list[tuple[float, str]]:
    scores = np.concatenate(series)
    count, mean, square = len(scores), scores.mean(), np.mean(scores**2) + 1e-300
    lags = range(1, min(max(count // 5, 1), _MOST_LAGS) + 1)
    products = [np.concatenate([each[lag:] * each[:-lag] for each in series]) for lag in lags]
    # Scaled by the products' own spread, so that the heavy tails of counts raise no alarm.
    memory = [each.sum() ** 2 / (each @ each) for each in products if each.any()]
    tails = max(np.mean(scores**4) / square**2 - 1, 2.0)
    shifted = 2 * ndtr(-abs(mean) * math.sqrt(count / square))
    widened = 2 * ndtr(-abs(math.log(square)) * math.sqrt(count / tails))
    patterned = chdtrc(len(memory), sum(memory)) if memory else 1.0
    worst, spread = np.abs(scores).max(), math.sqrt(square)
    # Even a tail that is only exponential rarely reaches this far.
    wild = min(count * math.exp(-2 * worst / spread) * 20, 1.0)
    side = "above" if mean > 0 else "below"
    return [
        (shifted, f"the readings of {title} lie {side} its predictions"),
        (widened, f"the readings of {title} stray {spread:.2g} times as far as it expects"),
        (patterned, f"its errors in {title} follow a pattern in time"),
        (wild, f"a reading of {title} is {worst:.2g} standard deviations off"),
    ]
