"""How long a user waits, as multiples of the processor time to import the core libraries; and memory.

    python benchmarks/waiting.py [commands] [models] [memory]

It measures the sbmlosc that is installed. Its libraries must have their bytecode, as pip leaves them.
"""

import argparse
import os
import subprocess
import sys
import tempfile
import time

import numpy as np

IMPORTS = ["-c", "import libsbml, sympy, numba, scipy.integrate"]
ANALYSE = ["-m", "sbmlosc", "analyse", "epidemic", "--json", "--seed", "{seed}"]
MULTISCALE = ["-m", "sbmlosc", "simulate", "epidemic", "--method", "multiscale", "--until", "1"]
MEMORY = """
import pathlib, re, sbmlosc
model = sbmlosc.load("repressilator").with_values({"n": 1.5}).with_size(%g)
result = model.sample_oscillation(pair=("PX", "PY"), seed=1, method="direct", budget=600)
# Linux only. getrusage would count the memory of the process that started this one.
peak = int(re.search(r"VmHWM:\\s*(\\d+)", pathlib.Path("/proc/self/status").read_text())[1]) / 1e3
print(f"Algorithm 1 at size {model.size:g}: {result.events:.2g} events, {peak:.0f} MB")
"""


def seconds(arguments, cache, repeats):
    """The median processor time. With no `cache`, each run gets an empty one.

    The runs that an analysis needs vary with the seed, so each repeat has the next one.
    """
    spans = []
    for seed in range(1, repeats + 1):
        with tempfile.TemporaryDirectory() as empty:
            before, environment = os.times(), os.environ | {"SBMLOSC_CACHE": cache or empty}
            command = [sys.executable, *(each.format(seed=seed) for each in arguments)]
            subprocess.run(command, check=True, capture_output=True, env=environment, cwd=empty)
            after = os.times()
        spans.append(sum(after[2:4]) - sum(before[2:4]))
    return float(np.median(spans))


def commands(cache, unit):
    seconds(ANALYSE, cache, 1)
    for title, arguments, folder in (
        ("analyse epidemic --json, empty cache", ANALYSE, None),
        ("analyse epidemic --json, again", ANALYSE, cache),
        ("A first multiscale run, empty cache", MULTISCALE, None),
        ("--help", ["-m", "sbmlosc", "--help"], cache),
    ):
        span = seconds(arguments, folder, 7 if folder else 3)
        print(f"{title}: {span:.2f} s, {span / unit:.2f} times", flush=True)


def models(cache, unit, every=5):
    import cases

    import sbmlosc

    files = sorted(cases.BIOMODELS.glob("*.xml"))
    if not files:
        print(f"Skipped: no entries in {cases.BIOMODELS}.")
        return

    def first_result(file):
        started = time.process_time()
        sbmlosc.load(file).integrate(np.linspace(0, 100, 11))
        return time.process_time() - started

    # One with events and a switch in time, so that the package's own kernels are ready.
    first_result(cases.BIOMODELS / "BIOMD0000000339.xml")
    large, spans = first_result(cases.BIOMODELS / "BIOMD0000000595.xml"), []
    for file in files[::every]:
        try:
            spans.append(first_result(file))
        except sbmlosc.Error:
            continue
    median = np.median(spans)
    print(
        f"Load and first ODE result, median of {len(spans)} entries: {median:.3f} s, "
        f"{median / unit:.2f} times"
    )
    print(f"The same for BIOMD0000000595: {large:.2f} s, {large / unit:.2f} times")


def memory(cache, _):
    for size in (1, 1, 13):
        subprocess.run([sys.executable, "-c", MEMORY % size], check=True)


def main():
    parts = {each.__name__: each for each in (commands, models, memory)}
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("parts", nargs="*", help="default: all")
    chosen = parser.parse_args().parts or parts
    with tempfile.TemporaryDirectory() as cache:
        os.environ["SBMLOSC_CACHE"] = cache
        unit = seconds(IMPORTS, cache, 5)
        print(f"{IMPORTS[1]}: {unit:.2f} s")
        for name in chosen:
            parts[name](cache, unit)


if __name__ == "__main__":
    main()
