"""Redraw the result figures (7 to 20) of Júlvez (2015), and print its numbers beside ours.

python examples/julvez_2015.py [FOLDER]
"""

import sys
import time
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

import sbmlosc

SEED = 1


class Study:
    def __init__(self, folder):
        self.folder = Path(folder)
        self.folder.mkdir(parents=True, exist_ok=True)

    def figure(self, number, draw):
        figure = Figure(figsize=(6.4, 4.6), layout="constrained")
        draw(figure.subplots())
        figure.savefig(self.folder / f"figure-{number:02}.png", dpi=150)

    def sample(self, title, model, paper, **options):
        """Algorithm 1. `paper` is its distance, angular speed, runs and seconds."""
        started = time.perf_counter()
        ours = model.sample_oscillation(seed=SEED, **options)
        seconds = time.perf_counter() - started
        print(f"\n{title}\n{'':16}{'the paper':22}sbmlosc")
        values = (ours.distance, ours.angular_speed, ours.runs, f"{seconds:.2f}")
        for name, theirs, value in zip(
            ("distance", "angular speed", "runs", "seconds"), paper, values, strict=True
        ):
            print(f"{name:16}{theirs:22}{value}")
        return ours


def both_odes(model, end):
    def draw(ax):
        times = np.linspace(0, end, 4000)
        polar, ode = model.polar_ode(times=times), model.integrate(times)
        ax.plot(*map(ode.counts, polar.pair), color="black", linewidth=1, label="ODE")
        polar.plot(ax)

    return draw


def epidemic(study):
    model = sbmlosc.load("epidemic")
    ode = model.integrate(np.linspace(0, 30, 2000))
    sampled = study.sample("Epidemic", model, ("176 ± 5.2", "2.157 ± 0.054", "66", "1701"))
    values = model.values

    def phase_space(ax):
        ax.plot(ode["S"], ode["I"])
        ax.set(xlabel="S", ylabel="I")

    def contagion(ax):
        rate = values["beta"] * sampled.mean_polar["S"] * sampled.mean_polar["I"] / values["V"]
        ax.plot(sampled.times, rate, label="on the mean polar trajectory")
        ax.plot(ode.times, ode["contagion"], "--", label="ODE")
        ax.set(xlabel="time", ylabel="contagion rate", xlim=(0, 30))
        ax.legend()

    study.figure(7, phase_space)
    study.figure(8, sampled.plot)
    study.figure(9, contagion)


def brusselator(study):
    default = sbmlosc.load("brusselator")
    small, large = (default.with_values({"V": V, "a": V, "b": 2.5 * V}) for V in (30, 300))
    for number, model in ((10, default), (11, small), (12, large)):
        study.figure(number, both_odes(model, 60))
    sampled = study.sample(
        "Brusselator, V = 30", small, ("111.037 ± 0.942", "307.923 ± 9.238", "1467", "14304")
    )
    print(
        "The paper's values, and the fixed point that it gives for them, do not belong to this "
        "model."
    )
    study.figure(13, sampled.plot)


def predator_prey(study):
    model = sbmlosc.load("predator-prey")
    study.figure(14, model.drift().plot)
    started = time.perf_counter()
    runs = model.simulate(np.linspace(0, 0.65, 651), runs=1000, seed=SEED)
    sampled = sbmlosc.analyse_trajectories(
        {name: runs[name] for name in "XY"},
        times=runs.times,
        about={"X": 5000, "Y": 1000},
        test=False,
    )
    print("\nPredator and prey: 1000 runs to t = 0.65, and no steady state to average")
    print(f"{'seconds':16}{'8825':22}{time.perf_counter() - started:.2f}")
    study.figure(15, sampled.plot)


def repressilator(study):
    original, proteins, times = (
        sbmlosc.load("repressilator"),
        ["PX", "PY", "PZ"],
        np.linspace(0, 1500, 3000),
    )
    model = original.with_values({"n": 1.5})
    courses = {
        16: original.integrate(times),
        17: model.integrate(times),
        18: model.simulate(times, seed=SEED),
    }
    for number, course in courses.items():
        study.figure(number, lambda ax, course=course: course.plot(ax, ids=proteins))
    polar = model.polar_ode(pair=("PX", "PY"), times=times)

    def cylindrical(ax):
        for name in proteins:
            ax.plot(times, polar[name], label=name)
        ax.set(xlabel="time (min)", ylabel="proteins")
        ax.legend()

    study.figure(19, cylindrical)
    paper = ("307.964 ± 9.22", "-0.0612 ± 0.00095", "297", "5761")
    study.figure(20, study.sample("Repressilator, n = 1.5", model, paper, pair=("PX", "PY")).plot)


if __name__ == "__main__":
    study = Study(sys.argv[1] if len(sys.argv) > 1 else "out")
    for case in (epidemic, brusselator, predator_prey, repressilator):
        case(study)
    print(f"\nThe figures are in {study.folder}.")
