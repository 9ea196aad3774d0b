"""The averages over runs."""

from sbmlosc.sampling._sampled_oscillation import SampledOscillation
from sbmlosc.verdict.estimates._protocol import QUANTITIES, Columns, Estimator, Finding, Subject


def _find(subject: Subject) -> Finding | None:
    if subject.runs is None:
        return None
    sampled, repeated = (
        SampledOscillation(subject.runs),
        ("format", "pair", "reference", "seed", "notes"),
    )
    numbers = {key: value for key, value in sampled.to_dict().items() if key not in repeated}
    runs, system = subject.runs, subject.dynamics.system
    seen = runs.noise_lines or [line for line in [runs.spike_line] if line]
    positions = [system.network.index[name] for name in runs.species]
    lines = [
        line.placed(positions, subject.dynamics.dimension, system.omega)
        for line in seen
        if runs.enough
    ]
    return Finding(numbers, sampled.notes, sampled, lambda: _tables(sampled), lines)


def _tables(sampled: SampledOscillation) -> dict[str, Columns]:
    if sampled.runs == sampled.extinct:
        return {}
    means = [
        ("time", sampled.times),
        ("radius", sampled.mean_radius),
        ("angle", sampled.mean_angle),
    ]
    means += [(f"{name} polar", values) for name, values in sampled.mean_polar.items()]
    means += [(f"{name} Cartesian", values) for name, values in sampled.mean_cartesian.items()]
    powers = [(f"{name} power", sampled.spectrum(name)) for name in sampled.mean_cartesian]
    return {
        "mean-trajectories.csv": means,
        "spectrum.csv": [("frequency", sampled.frequencies), *powers],
    }


SAMPLED = Estimator(
    "sampled",
    "sampled",
    _find,
    merit="comes from the process itself",
    has_intervals=True,
    survey_keys=(
        *(name + suffix for name in QUANTITIES[:3] for suffix in ("", "_error")),
        *("runs", "extinct", "method"),
    ),
    phrase="the sampled estimate",
    basis="runs",
)
