"""The figures of an analysis."""

import contextlib
from collections.abc import Callable, Iterator, Sequence
from functools import partial

import numpy as np
from matplotlib.axes import Axes

from sbmlosc.across_sizes._sizes import draw_sizes
from sbmlosc.attractors._long_run import populations
from sbmlosc.base._errors import SolverError, UnsupportedError
from sbmlosc.base._figures import COLOURS, label, label_spectrum, legend_above, time_label
from sbmlosc.base._names import with_unit
from sbmlosc.base._result import Record
from sbmlosc.odes._conservation import reduction_of
from sbmlosc.polar._drift import draw_drift
from sbmlosc.polar._plane_plots import draw_phase_portrait, ode_beside_runs, ode_path
from sbmlosc.sampling._sampled_oscillation import SampledOscillation
from sbmlosc.sensitivities._control import Control
from sbmlosc.verdict._evidence import Evidence
from sbmlosc.verdict._rules import rule_for

_CYCLES_SHOWN = 12


def _draw_spectra(
    part: Evidence, sampled: SampledOscillation | None, ids: Sequence[str], ax: Axes
) -> None:
    """Linear in frequency around a rhythm, and logarithmic where there is none."""
    noise = part.dynamics.noise if part.dynamics.arrives else None
    exact, period = part.result("master_equation"), part.period
    top = 3.5 / period if period else np.inf
    for name, colour in zip(ids, COLOURS, strict=False):
        grid = noise.frequencies if noise else np.empty(0)
        if sampled is not None:
            # Near the grid's limit the spectrum is mostly folded-back power.
            highest = min(top, sampled.frequencies[-1] / 3)
            shown = (sampled.frequencies > 0) & (sampled.frequencies <= highest)
            grid, power = sampled.frequencies[shown], sampled.spectrum(name)[shown]
            ax.plot(grid, power, color=colour, linewidth=1.0, label=f"{label(name)}, sampled")
        grid = np.linspace(0, top, 500)[1:] if period else grid
        if noise and noise.covariance.diagonal()[at := noise.system.network.index[name]] > 0:
            power = noise.power([at], grid)[:, 0]
            ax.plot(grid, power, "--", color=colour, label=f"{label(name)}, linear noise")
        if exact is not None and name in exact.lattice.ids and len(grid):
            with contextlib.suppress(SolverError):
                power = exact.power(exact.lattice.ids.index(name), grid, tolerance=1e-2)
                ax.plot(grid, power, ":", color="black", label="exact" if name == ids[0] else None)
    ax.set(xscale="linear" if period else "log", yscale="log")
    ax.margins(x=0)
    label_spectrum(ax)


def _draw_autocorrelation(
    sampled: SampledOscillation, ids: Sequence[str], period: float | None, ax: Axes
) -> None:
    shown = sampled.lags <= (6 * period if period else sampled.lags[-1] / 4)
    ax.axhline(0, color="black", linewidth=0.6)
    for name, colour in zip(ids, COLOURS, strict=False):
        correlations = sampled.autocorrelation(name)[shown]
        ax.plot(sampled.lags[shown], correlations, color=colour, label=label(name))
    ax.set(xlabel=with_unit("lag ({time})"), ylabel="autocorrelation")
    ax.margins(x=0)
    ax.legend()


# A panel's name, title and caption, and how to draw it.
Drawing = tuple[str, str, str, Callable[[Axes], None]]


def _shown(part: Evidence) -> list[int]:
    """The pair; or else what was sampled, or changes most."""
    dynamics, sampled = part.dynamics, part.result("sampled")
    if part.plane is not None and (sampled is not None or part.period):
        return list(part.plane.positions)
    if sampled is not None:
        return [dynamics.system.network.index[name] for name in sampled.mean_cartesian][:2]
    network, ranges = dynamics.system.network, np.ptp(dynamics.run.states, axis=0)
    named = range(len(network.named))
    changing = [i for i in named if ranges[i] * dynamics.system.omega > 1e-3]
    loose = reduction_of(dynamics.system).loose
    central = [
        i for i in changing if network.moving[i].stored in network.reacting and i not in loose
    ]
    return sorted(central or changing or named, key=lambda i: -ranges[i])[:4]


def _ids(part: Evidence) -> list[str]:
    return [part.dynamics.system.network.moving[index].id for index in _shown(part)]


def _one_run(part: Evidence) -> tuple[np.ndarray, np.ndarray] | None:
    if (runs := part.runs) is None:
        return None
    times, period = runs.window.times, part.period
    end = max(1.5 * times[runs.window.first], _CYCLES_SHOWN * period) if period else times[-1] / 2
    columns = [runs.species.index(name) for name in _ids(part)]
    shown = (times <= end) & np.isfinite(runs.example[:, 0])
    return times[shown], runs.example[shown][:, columns]


def draw_time_course(part: Evidence, ax: Axes) -> None:
    dynamics, run, sampled = part.dynamics, _one_run(part), part.result("sampled")
    if not dynamics.dimension:
        raise UnsupportedError("Nothing in this model moves, so there is nothing to draw.")
    if part.runs is not None and run is not None:
        least = min(dynamics.natural_span, sampled.times[-1]) * bool(sampled.extinct)
        times, counts = ode_beside_runs(dynamics, part.runs.planned.start, max(run[0][-1], least))
    else:
        times, counts = ode_path(dynamics)
    system, shown = dynamics.system, _shown(part)
    counted = [name in populations(dynamics.original) for name in _ids(part)]
    # What is no population has no count, and gets an axis of its own.
    for_values = ax.twinx() if any(counted) and not all(counted) else ax
    for column, (index, name) in enumerate(zip(shown, _ids(part), strict=True)):
        colour, axes = COLOURS[column], ax if counted[column] else for_values
        each = system.network.moving[index]
        unit = 1.0 if counted[column] else system.omega * system.value(each.per)
        axes.set_ylabel("counts" if counted[column] else "value, in the file's units")
        if run is not None:
            jumps = each.stored in system.network.reacting
            values = run[1][:, column] * (1.0 if jumps else system.omega) / unit
            axes.plot(run[0], values, color=colour, linewidth=0.8, label=f"{label(name)}, one run")
        line = "-" if run is None else "--"
        legend = f"{label(name)}, ODE{' (right axis)' * (axes is not ax)}"
        axes.plot(times, counts[:, index] / unit, line, color=colour, linewidth=1.2)
        ax.plot([], [], line, color=colour, linewidth=1.2, label=legend)
    ax.set_xlabel(time_label(system.network.units.time))
    if dynamics.run.behaviour == "grows":
        ax.set_yscale("symlog")
    if run is None and not part.period:
        _spread_out_early_change(ax, times, counts[:, shown])
    ax.margins(x=0)
    legend_above(ax, 2)


def _spread_out_early_change(ax: Axes, times: np.ndarray, counts: np.ndarray) -> None:
    """Time goes on a logarithmic axis if a linear one would squeeze a change against its edge."""
    travelled = np.abs(np.diff(counts, axis=0)).cumsum(axis=0)
    halfway = times[1:][(travelled >= travelled[-1:] / 2).argmax(axis=0)][travelled[-1] > 0]
    if 0 < (earliest := halfway.min(initial=np.inf)) < times[-1] / 100:
        ax.set_xscale("symlog", linthresh=10 ** np.floor(np.log10(max(earliest, 1e-8 * times[-1]))))


def _draw_drift(part: Evidence, ax: Axes) -> None:
    assert part.plane is not None
    draw_drift(part.dynamics, part.plane, part.result("polar_ode"), ax)
    if not part.period and "zero drift" not in ax.get_legend_handles_labels()[1]:
        raise UnsupportedError("The drift has one sign all over the plane, so it shows nothing.")


def _of_the_dynamics(part: Evidence) -> Iterator[Drawing]:
    dynamics, plane, polar = part.dynamics, part.plane, part.result("polar_ode")
    network, sampled = dynamics.system.network, part.result("sampled")
    ids = [name for name in _ids(part) if name in populations(dynamics.original)]
    caption = f"{'One random run beside the' if sampled else 'The'} ODE, which has no noise."
    yield "time-course", "Time course", caption, partial(draw_time_course, part)
    # Without a swing or a run, a portrait is one line to a dot.
    has_path = sampled is not None or part.period or dynamics.run.swung()
    has_spread = plane is not None and dynamics.spread[list(plane.positions)].all()
    if plane is not None and has_spread and has_path:
        run, runs = _one_run(part), part.runs
        stretch = run[1] if run else None
        if run and runs and not part.period and run[0][-1] > runs.window.times[runs.window.first]:
            # The approach would dwarf the fluctuations.
            stretch = run[1][runs.window.first :]
        caption = "The plane in which distance and angle are measured."
        draw = partial(draw_phase_portrait, dynamics, plane, polar, stretch)
        yield "phase-portrait", "Phase portrait", caption, draw
    if plane is not None and has_spread and not (network.delays or any(plane.units)):
        caption = (
            "Where it is red, the process moves away from the reference on average; where blue, "
            "towards it."
        )
        yield "drift", "Drift of the squared distance", caption, partial(_draw_drift, part)
    if sampled is not None and plane is not None and rule_for(part).verdict != "none":
        title = "Mean polar and mean Cartesian trajectories"
        caption = (
            "Runs drift out of phase, so their mean counts flatten. Their mean distance and "
            "angle do not."
        )
        yield "mean-trajectories", title, caption, sampled.plot
    living = sampled if sampled is not None and sampled.runs > sampled.extinct else None
    has_noise = dynamics.arrives and dynamics.noise and dynamics.spread[_shown(part)].any()
    if ids and (living is not None or part.result("master_equation") or has_noise):
        draw = partial(_draw_spectra, part, living, ids)
        caption = "A rhythm shows as a peak away from zero frequency."
        yield "spectrum", "Power spectrum", caption, draw
    if ids and living is not None:
        caption = "How long a fluctuation lasts. A rhythm would make this swing about 0."
        if part.period:
            caption = "The swings die away as the runs lose their phase."
        draw = partial(_draw_autocorrelation, living, ids, part.period)
        yield "autocorrelation", "Autocorrelation", caption, draw


def drawings(part: Evidence, sizes: Record | None, found: Control) -> Iterator[Drawing]:
    """One that does not apply to this model raises an `Error` when it is drawn."""
    yield from _of_the_dynamics(part)
    if sizes and sum(bool(row.quality_factor) for row in sizes.rows) > 2:
        size = part.dynamics.system.omega
        draw = partial(draw_sizes, sizes.rows, size, quantity="quality_factor")
        yield "sizes", "Across sizes", sizes.evidence, draw
    slope = "The percent by which {} changes if a parameter grows by one percent, in large systems."
    for quantity, title, caption in (
        ("period", "What sets the period", slope.format("the period")),
        ("quality_factor", "What sets Q", slope.format("Q")),
        ("noise_share", "What makes the noise", "Each reaction's share of what blurs the rhythm."),
    ):
        if getattr(found, quantity):
            draw = partial(found.draw, quantity=quantity)
            yield f"sensitivity-{quantity.replace('_', '-')}", title, caption, draw
