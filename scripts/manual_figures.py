"""Draw the figures that open the manual's pages on models and on measured series.

python scripts/manual_figures.py
"""

from pathlib import Path

import numpy as np
from driven_clocks import entry

import sbmlosc
from sbmlosc.base._figures import BLUE, GREY, RED, legend_above, new_figure, styled

DOCS = Path(__file__).parents[1] / "docs"


def averaging(ax):
    model, times = sbmlosc.load("repressilator").with_values({"n": 1.5}), np.linspace(0, 1500, 751)
    runs = model.simulate(times, runs=200, seed=1)["PX"]
    ax.plot(times, runs[0], color=GREY, linewidth=0.9, label="one run")
    ax.plot(times, runs.mean(axis=0), color=RED, label="mean of 200 runs")
    ax.plot(times, model.integrate(times)["PX"], color=BLUE, label="ODE")
    ax.set(xlabel="time (min)", ylabel="molecules of LacI", xlim=(0, 1500))
    legend_above(ax, 3)


def measured(ax):
    hours = np.arange(120.0)
    light = 900 * np.exp(-hours / 80) + 60 * np.sin(2 * np.pi * hours / 24)
    light += np.random.default_rng(1).normal(0, 15, 120)
    sbmlosc.analyse_trajectories({"light": light}, times=hours).plot(ax)


def fitting(ax):
    hours = 100 + np.arange(150) / 2
    cells = sbmlosc.load("brusselator").with_values({"b": 185}).with_size(5)
    glow = cells.simulate(hours, runs=4, seed=1)["X"]
    data = {"glow": glow + np.random.default_rng(1).normal(0, 3, glow.shape)}
    options = {"times": hours, "observed": "X", "parameters": ["b", "size"], "seed": 1}
    sbmlosc.fit("brusselator", data, **options).plot(ax)


def entrainment():
    fly = sbmlosc.load(entry(171)).with_values({"v_dT_fac": 1}).with_size(100)
    grid = {"periods": np.arange(16, 35, 2), "strengths": [0.1, 0.2, 0.35], "shape": "square"}
    found = fly.entrainment("v_dT_dark", marker="M_T", seed=1, budget=60, **grid)
    with styled():
        figure = new_figure(10, 3.2)
        for ax, quantity in zip(
            figure.subplots(1, 3), ("locking", "in_step", "slips"), strict=True
        ):
            found.plot(ax, quantity=quantity)
        figure.savefig(DOCS / "entrainment.png", dpi=100)


if __name__ == "__main__":
    entrainment()
    for draw in (averaging, measured, fitting):
        with styled():
            figure = new_figure(7, 3)
            draw(figure.subplots())
            figure.savefig(DOCS / f"{draw.__name__}.png", dpi=110)
