"""What a delay costs in one exact run, and that its memory does not grow with the run.

python benchmarks/delays.py
"""

import math
import os
import re
import time
import tracemalloc
from functools import partial
from pathlib import Path

import libsbml

import sbmlosc
from sbmlosc.sbml.sources._examples import example_path


def without_delay(name):
    """The same file, in which delay(x, lag) is x."""
    document = libsbml.readSBMLFromFile(str(name))
    for reaction in document.getModel().getListOfReactions():
        law = reaction.getKineticLaw()
        text = libsbml.formulaToL3String(law.getMath())
        law.setMath(libsbml.parseL3Formula(re.sub(r"delay\((\w+), \w+\)", r"\1", text)))
    return document


def nanoseconds_a_jump(model, end):
    best = math.inf
    for seed in range(4):
        started = time.perf_counter()
        jumps = model.simulate([end], seed=seed, workers=1).events.sum()
        best = min(best, 1e9 * (time.perf_counter() - started) / jumps)
    return best


def peak_bytes(call, end):
    tracemalloc.start()
    call([end])
    peak = tracemalloc.get_traced_memory()[1]
    tracemalloc.stop()
    return peak


def main():
    entries = (
        Path(os.environ.get("SBMLOSC_DATA", Path(__file__).parents[2] / "shared")) / "biomodels"
    )
    files = [(example_path("hes1"), 1, 1e6), (entries / "BIOMD0000000024.xml", 1e18, 4e3)]
    for file, size, end in (each for each in files if each[0].is_file()):
        delayed, plain = (
            sbmlosc.load(each).with_size(size) for each in (file, without_delay(file))
        )
        costs = [nanoseconds_a_jump(each, end) for each in (delayed, plain)]
        print(
            f"{delayed.name}: {costs[0]:.0f} ns a jump, {costs[0] / costs[1]:.1f} times that with no delay"
        )
        for name, call in (
            ("simulate", partial(delayed.simulate, seed=1)),
            ("integrate", delayed.integrate),
        ):
            call([end / 10])
            short, long = (peak_bytes(call, each) for each in (end / 10, end))
            print(
                f"  {name}: {long / 1e6:.2f} MB, {long / short:.2f} times that of a run a tenth as long"
            )


if __name__ == "__main__":
    main()
