"""What sbmlosc and its peers can do, each tried on a small model with a known answer.

python benchmarks/abilities.py
"""

import logging
import math
import warnings
from concurrent.futures import ProcessPoolExecutor

import libsbml
import numpy as np

import sbmlosc
from sbmlosc.sbml.sources._antimony import as_sbml

RUNS = 60
# A model in Antimony, and the mean of X at t = 2. For runs, its standard deviation too.
ODES = {
    "ODE with an event": ("X => ; X; X = 10; at time > 1: X = 10", 10 / math.e),
    "ODE with a delay": ("X -> ; delay(X, 1); X = 10", -5.0),
    "ODE with an algebraic rule": ("=> X; y; X = 0; var y = 1; 0 = y^3 + y - 10", 4.0),
    "ODE with a fast reaction": ("F: X -> Y; (X - Y)/10; Y => ; Y; X = 10; Y = 0", 5 / math.e),
}
RANDOM = {
    "Exact runs": ("=> X; 5; X = 0", 10, 10**0.5),
    "Runs with an event": ("=> X; 5; X = 0; at time > 1: X = 0", 5, 5**0.5),
    "Runs with a rate that grows in time from 0": ("=> X; time^3; X = 0", 4, 2),
    "Runs with a delay": ("=> X; 5*delay(Y, 1); => Y; 1000; X = 0; Y = 0", 2500, 104),
}


def sbml_of(text):
    species = "X, Y" if "Y" in text else "X"
    document = libsbml.readSBMLFromString(
        as_sbml(f"substanceOnly species {species}\n{text}", "a model")
    )
    document.setLevelAndVersion(3, 1, False)
    model = document.getModel()
    model.setSubstanceUnits("item"), model.setExtentUnits("item")
    for reaction in model.getListOfReactions():
        reaction.setFast(reaction.getId() == "F")
    return libsbml.writeSBMLToString(document)


def ours(sbml, seed):
    model = sbmlosc.load(sbml)
    return (model.simulate([2], seed=seed) if seed else model.integrate([2]))["X"].item()


def roadrunner(sbml, seed):
    import roadrunner

    roadrunner.Logger.setLevel(roadrunner.Logger.LOG_FATAL)
    runner = roadrunner.RoadRunner(sbml)
    if seed:
        runner.setIntegrator("gillespie")
        runner.integrator.seed, runner.integrator.variable_step_size = seed, False
    return runner.simulate(0, 2, 2, ["X"])[-1, 0]


def copasi(sbml, seed):
    import basico

    model = basico.load_model_from_string(sbml)
    options = {"method": "directMethod", "use_seed": True, "seed": seed} if seed else {}
    table = basico.run_time_course(duration=2, intervals=1, use_numbers=True, **options)
    basico.remove_datamodel(model)
    return table["X"].loc[2.0]


def bngsim(sbml, seed):
    import bngsim

    simulator = bngsim.Simulator(
        bngsim.Model.from_sbml_string(sbml), method="ssa" if seed else "ode"
    )
    result = simulator.run(t_span=(0, 2), n_points=2, **({"seed": seed} if seed else {}))
    return result.species[-1][list(result.species_names).index("X")]


def outcome(tool, text, mean, spread=None):
    warnings.simplefilter("ignore")
    logging.disable(logging.CRITICAL)
    sbml = sbml_of(text)
    try:
        found = np.mean([tool(sbml, seed) for seed in (range(1, RUNS + 1) if spread else [0])])
    except Exception as error:
        return f"refused ({' '.join(str(error).split())[:60]})"
    allowed = 4 * spread / RUNS**0.5 if spread else 1e-3 * abs(mean)
    return "yes" if abs(found - mean) <= allowed else f"gives {found:.4g}, not {mean:.4g}"


def main():
    for title, case in (ODES | RANDOM).items():
        print(title)
        for tool in (ours, copasi, roadrunner, bngsim):
            with ProcessPoolExecutor(1) as pool:
                task = pool.submit(outcome, tool, *case)
                print(
                    f"  {tool.__name__}: {'crashed' if task.exception() else task.result()}",
                    flush=True,
                )


if __name__ == "__main__":
    main()
