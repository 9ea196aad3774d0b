"""The other simulators, each given the same process: irreversible channels, with rates in counts.

Each `prepare` does a peer's one-off work and returns a function that makes one run.
"""

import importlib
import logging
import multiprocessing
import re
import time
import warnings
from dataclasses import dataclass, field

import numpy as np


@dataclass
class Channel:
    """`constant` times the product of the reactants, or else `formula`."""

    reactants: list[str]
    products: list[str]
    constant: float | None = None
    formula: str | None = None


@dataclass
class Process:
    start: dict[str, int]
    channels: list[Channel]
    # Each trigger, with the formula for each count that it sets.
    events: dict[str, dict[str, str]] = field(default_factory=dict)

    def sbml(self):
        """Level 2, in items, since COPASI takes any other unit for that many molecules."""
        import libsbml

        document = libsbml.SBMLDocument(2, 4)
        model = document.createModel("process")
        substance = model.createUnitDefinition()
        substance.setId("substance")
        substance.createUnit().setKind(libsbml.UNIT_KIND_ITEM)
        cell = model.createCompartment()
        cell.setId("cell")
        cell.setSize(1)
        for name, count in self.start.items():
            species = model.createSpecies()
            species.setId(name)
            species.setCompartment("cell")
            species.setInitialAmount(count)
        for number, channel in enumerate(self.channels):
            reaction = model.createReaction()
            reaction.setId(f"r{number}")
            reaction.setReversible(False)
            for side, make in (
                (channel.reactants, reaction.createReactant),
                (channel.products, reaction.createProduct),
            ):
                for name in dict.fromkeys(side):
                    reference = make()
                    reference.setSpecies(name)
                    reference.setStoichiometry(side.count(name))
            law = reaction.createKineticLaw()
            if channel.formula is None:
                constant = law.createParameter()
                constant.setId("k")
                constant.setValue(channel.constant)
            formula = channel.formula or " * ".join(["cell", "k", *channel.reactants])
            law.setMath(libsbml.parseL3Formula(formula))
            for name in sorted(
                set(re.findall(r"x\d+", formula)) - {*channel.reactants, *channel.products}
            ):
                reaction.createModifier().setSpecies(name)
        for number, (trigger, assignments) in enumerate(self.events.items()):
            event = model.createEvent()
            event.setId(f"e{number}")
            event.createTrigger().setMath(libsbml.parseL3Formula(trigger))
            for name, formula in assignments.items():
                assignment = event.createEventAssignment()
                assignment.setVariable(name)
                assignment.setMath(libsbml.parseL3Formula(formula))
        return libsbml.writeSBMLToString(document)


def rebop(process, sbml, times):
    import rebop

    if process.events:
        raise ValueError("it has no events")
    system = rebop.Gillespie()
    for each in process.channels:
        system.add_reaction(each.formula or each.constant, each.reactants, each.products)

    def run(seed):
        result = system.run(process.start, tmax=times[-1], nb_steps=len(times) - 1, rng=seed)
        return lambda: [
            result[name].values[-1] if name in result else count
            for name, count in process.start.items()
        ]

    return run


def roadrunner(process, sbml, times):
    import roadrunner

    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    runner = roadrunner.RoadRunner(sbml)
    runner.setIntegrator("gillespie")
    runner.integrator.variable_step_size = False
    runner.timeCourseSelections = list(process.start)

    def run(seed):
        runner.reset()
        runner.integrator.seed = seed
        last = np.array(runner.simulate(0, times[-1], len(times)))[-1]
        return lambda: last

    return run


def copasi(process, sbml, times, method="directMethod"):
    import basico

    basico.load_model_from_string(sbml)

    def run(seed):
        table = basico.run_time_course(
            duration=times[-1],
            intervals=len(times) - 1,
            method=method,
            use_numbers=True,
            use_seed=True,
            seed=seed,
            max_steps=2**31 - 1,
        )
        return lambda: [
            table[name].iloc[-1] if name in table else count
            for name, count in process.start.items()
        ]

    return run


def bngsim(process, sbml, times, method="ssa", **options):
    import bngsim

    model = bngsim.Model.from_sbml_string(sbml)
    simulator = bngsim.Simulator(model, method=method, **options)

    def run(seed):
        model.reset()
        result = simulator.run(t_span=(0, times[-1]), n_points=len(times), seed=seed)
        return lambda: [
            dict(zip(result.species_names, result.species[-1], strict=True))[name]
            for name in list(process.start)[:50]
        ]

    return run


PEERS = {
    "rebop": (rebop, {}),
    "libRoadRunner": (roadrunner, {}),
    "COPASI direct": (copasi, {}),
    "COPASI next reaction": (copasi, {"method": "stochastic"}),
    "bngsim": (bngsim, {}),
}


def _measure(name, process, sbml, times, runs):
    warnings.simplefilter("ignore")
    logging.disable(logging.ERROR)
    prepare, options = PEERS[name]
    importlib.import_module({"copasi": "basico"}.get(prepare.__name__, prepare.__name__))
    started = time.perf_counter()
    run = prepare(process, sbml, times, **options)
    prepared = time.perf_counter()
    run(runs + 1)
    warm, seconds, finals = time.perf_counter(), 0.0, []
    for seed in range(1, runs + 1):
        before = time.perf_counter()
        final = run(seed)
        seconds += time.perf_counter() - before
        finals.append(final()[:50])
    start_up = prepared - started + max(warm - prepared - seconds / runs, 0.0)
    return start_up, seconds / runs, np.array(finals, dtype=float)


def _reply(connection, *arguments):
    try:
        connection.send(_measure(*arguments))
    except Exception as error:
        connection.send(f"failed: {' '.join(str(error).split())[:70]}")


def measure(name, process, sbml, times, runs, limit):
    """(start-up, seconds a run, final counts), or why not. In its own process, since some crash."""
    context = multiprocessing.get_context("spawn")
    ours, theirs = context.Pipe(duplex=False)
    child = context.Process(target=_reply, args=(theirs, name, process, sbml, times, runs))
    child.start()
    theirs.close()
    try:
        return ours.recv() if ours.poll(limit) else f"not done in {limit:g} s"
    except EOFError:
        return "crashed"
    finally:
        child.kill()
        child.join()
