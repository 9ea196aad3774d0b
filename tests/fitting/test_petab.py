"""PEtab problems, beside likelihoods that are worked out by hand."""

import json
import math

import numpy as np
import pytest
from click.testing import CliRunner
from models import text
from scipy.stats import lognorm, norm

import sbmlosc
from sbmlosc.cli._main import command

pytest.importorskip("petab")
pytestmark = pytest.mark.slow
INDEX = """format_version: 1
parameter_file: parameters.tsv
problems:
- sbml_files: [model.xml]
  condition_files: [conditions.tsv]
  observable_files: [observables.tsv]
  measurement_files: [measurements.tsv]
"""
TIMES, STARTS = np.arange(1.0, 9.0), {"low": 2e9, "high": 5e9}
WOBBLES = 1 + 0.05 * np.random.default_rng(0).normal(size=(2, 8))


def problem(folder, **changes):
    """Decay from billions, so that its own noise is nothing beside that of the measurement."""
    rows = [
        f"glow,{name},{t},{3e-9 * start * math.exp(-0.3 * t) * w},scale,sigma"
        for (name, start), wobbles in zip(STARTS.items(), WOBBLES, strict=True)
        for t, w in zip(TIMES, wobbles, strict=True)
    ]
    tables = {
        "parameters": "parameterId,parameterScale,lowerBound,upperBound,nominalValue,estimate\n"
        "k,log10,0.01,10,1,1\nscale,lin,0,1,3e-9,0\nsigma,log10,0.001,10,1,1",
        "conditions": "conditionId,X\nlow,2e9\nhigh,",
        "observables": "observableId,observableFormula,noiseFormula,observableTransformation\n"
        "glow,observableParameter1_glow*X,noiseParameter1_glow,lin",
        "measurements": "observableId,simulationConditionId,time,measurement,observableParameters,"
        "noiseParameters\n" + "\n".join(rows),
    }
    for name, table in tables.items():
        changed = table.replace(*changes.get(name, ("", "")))
        (folder / f"{name}.tsv").write_text(changed.replace(",", "\t") + "\n")
    (folder / "model.xml").write_text(text({"X": 5e9}, "X -> ; k*X", k=1))
    (folder / "problem.yaml").write_text(INDEX.replace(*changes.get("index", ("", ""))))
    return folder / "problem.yaml"


@pytest.mark.parametrize("scale", ["lin", "log"])
def test_the_likelihood_is_that_of_the_tables(tmp_path, scale):
    path = problem(tmp_path, observables=(",lin", f",{scale}"))
    found = sbmlosc.fit(path, parameters=[], seed=1)
    exact = 3e-9 * np.outer([*STARTS.values()], np.exp(-0.3 * TIMES))
    law = norm(exact, 0.2) if scale == "lin" else lognorm(0.2, scale=exact)
    assert found.likelihood([0.3, 0.2]) == pytest.approx(
        law.logpdf(exact * WOBBLES).sum(), abs=1e-3
    )
    assert found.values["k"].mean == pytest.approx(0.3, rel=0.05)


def test_the_command_takes_a_problem_alone(tmp_path):
    done = CliRunner().invoke(command, ["fit", str(problem(tmp_path)), "--json", "--seed", "1"])
    result = json.loads(done.stdout)
    assert list(result["values"]) == ["size", "k", "sigma"] and result["unidentified"] == ["size"]


@pytest.mark.parametrize(
    ("changes", "words"),
    [
        ({"index": ("version: 1", "version: 2.0.0")}, "format version"),
        ({"measurements": ("noiseParameters", "preequilibrationConditionId")}, "preequilibration"),
        ({"measurements": ("low,8.0", "low,inf")}, "steady state"),
        ({"measurements": ("low,8.0", "low,7.0")}, "replicateId"),
        ({"observables": ("observableTransformation", "noiseDistribution")}, "noiseDistribution"),
        ({"parameters": ("parameterScale", "objectivePriorType")}, "priors"),
        ({"conditions": ("2e9", "sigma")}, "estimated sigma"),
    ],
)
def test_what_is_not_handled_is_refused_by_name(tmp_path, changes, words):
    with pytest.raises(sbmlosc.UnsupportedError, match=words):
        sbmlosc.fit(problem(tmp_path, **changes))


def test_a_damaged_problem_is_a_read_error(tmp_path):
    with pytest.raises(sbmlosc.ReadError, match="lacks 'noiseFormula'"):
        sbmlosc.fit(problem(tmp_path, observables=("noiseFormula", "noise")))
    with pytest.raises(sbmlosc.ReadError, match="no file"):
        sbmlosc.fit(problem(tmp_path, index=("model.xml", "other.xml")))
