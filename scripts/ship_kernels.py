"""Renew the compiled kernels that ship in the package. Run it before a release.

    python scripts/ship_kernels.py [--check]

It makes a few calls of each kind with an empty cache, and keeps the kernels that they needed. Only
those that have changed are compiled. They fit this platform, which must be an x86-64 with AVX2, and
these versions of Python, numba and llvmlite. `--check` writes nothing, and fails if any is missing.
"""

import argparse
import os
import shutil
import subprocess
import sys
import tempfile
from pathlib import Path
from unittest import mock

import numba
import numpy as np

import sbmlosc
from sbmlosc.codegen import _cache, _program
from sbmlosc.codegen._wide import WIDTH
from sbmlosc.stochastic.methods._choice import METHODS

DRIVEN = "X = 20; => X; 10 + 5*sin(time) + piecewise(3, time > 1, 0); X => ; X; at X > 22: X = 11"
SEASONAL = "X = 20; => X; 10 + 5*sin(time); X => ; X"
PREDATION = "N = 5; P = 90; N => 2 N; N; N + P => 2 P; N*P/3; P => ; P"
TWO_SPECIES = "X = 40; Y = 40; => X; 40; X => Y; X; Y => ; Y"
DELAYED = "X = 20; => X; 400/(1 + delay(X, 1)); X => ; X"


def use_every_kernel():
    sbmlosc.analyse("epidemic", seed=1)
    for model in map(sbmlosc.load, ("birth-death", DRIVEN, SEASONAL, DELAYED)):
        model.integrate([0, 2])
        for method in METHODS:
            try:
                model.with_size(1).simulate([0, 2], runs=2, method=method, seed=1)
            except sbmlosc.UnsupportedError:
                continue
    for model in ("repressilator", PREDATION, DRIVEN):
        sbmlosc.analyse(model, theory_only=True)
    equation = sbmlosc.master_equation("birth-death")
    equation.stationary()
    equation.at([1.0])
    sbmlosc.master_equation(sbmlosc.load(TWO_SPECIES).with_size(1)).stationary()
    sbmlosc.extinction(sbmlosc.load("decay"), "X")
    times = np.arange(120.0)
    noise = np.random.default_rng(1).normal(size=len(times))
    sbmlosc.analyse_trajectories({"X": 3 * np.sin(times / 4) + noise}, times=times, seed=1)
    counts = sbmlosc.simulate("birth-death", times, seed=1)["X"]
    sbmlosc.fit("birth-death", {"X": counts}, times=times, parameters=["size"], seed=1)


def cached(folder):
    """The entries, by their names without the processor."""
    return {each.name.rpartition("-")[0]: each for each in Path(folder, "code").glob("*")}


def main():
    parser = argparse.ArgumentParser(description=__doc__)
    parser.add_argument("--check", action="store_true")
    options, used, read = parser.parse_args(), set(), _cache._read
    # numba reads these as it is imported.
    wanted = {
        "NUMBA_CPU_NAME": "x86-64-v3",
        "NUMBA_CPU_FEATURES": ",".join(_cache.SHIPPED_FEATURES),
    }
    if wanted["NUMBA_CPU_NAME"] != numba.config.CPU_NAME:
        sys.exit(subprocess.call([sys.executable, *sys.argv], env=os.environ | wanted))

    def watched(path):
        used.add(path)
        return read(path)

    with tempfile.TemporaryDirectory() as cache, mock.patch.object(_cache, "_read", watched):
        os.environ["SBMLOSC_CACHE"] = cache
        # Of generated code, only the interpreters are the same for every model.
        _program.interpreter()
        _program.interpreter(WIDTH)
        interpreter = cached(cache)
        use_every_kernel()
        kernels = {k: v for k, v in cached(cache).items() if not k.startswith("generated")}
        missing = kernels | interpreter
        print(f"{len(missing)} kernels had to be compiled.")
        if options.check:
            sys.exit(bool(missing))
        _cache.SHIPPED.mkdir(exist_ok=True)
        for unused in set(_cache.SHIPPED.iterdir()) - used:
            unused.unlink()
        for name, entry in missing.items():
            shutil.copy(entry, _cache.SHIPPED / name)


if __name__ == "__main__":
    main()
