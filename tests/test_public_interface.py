"""All that programs may rely on. A line of public_interface.txt may be added, never changed or removed."""

import inspect
import json
import re
from pathlib import Path

import numpy as np
import pytest

import sbmlosc
from sbmlosc.cli._main import command
from sbmlosc.surveys._store import columns
from sbmlosc.surveys._survey import Survey
from sbmlosc.verdict._estimates import ESTIMATORS


def signature(name, function):
    """A line for the positional arguments, and one for each option, so that options can be added."""
    parameters = inspect.signature(function).parameters.values()
    spelt = {
        each: each.name + ("" if each.default is each.empty else f"={each.default!r}")
        for each in parameters
    }
    yield f"{name}({', '.join(text for each, text in spelt.items() if each.kind != each.KEYWORD_ONLY)})"
    yield from (
        f"{name}(*, {text})" for each, text in spelt.items() if each.kind == each.KEYWORD_ONLY
    )


def keys(name, value):
    for key, item in value.items():
        yield f"{name}.{key}"
        if key in ("estimates", "provenance") or name.endswith("estimates") or key == "fixed_point":
            yield from keys(f"{name}.{key}", item or {})


def results():
    model, cycling = (
        sbmlosc.load("brusselator"),
        sbmlosc.load("brusselator").with_values({"b": 250}),
    )
    analysis, chain = model.analyse(seed=1), sbmlosc.master_equation("sis")
    return [
        *(
            model,
            model.integrate([1]),
            model.simulate([1]),
            model.drift(),
            analysis,
            cycling.analyse(theory_only=True),
        ),
        *(
            analysis.fixed_point,
            analysis.linear_noise,
            analysis.polar_ode,
            analysis.sampled,
            analysis.sampled.distance,
        ),
        *(
            cycling.limit_cycle(),
            scan := model.with_size(100).scan("b", [150, 250]),
            *scan.hopf_points,
            model.scan("b", [150], against=("size", [100])),
            model.sizes(theory_only=True),
            model.sensitivity(),
            cycling.phase_response("a", strength=1e-4),
            cycling.entrainment("a", periods=[], strengths=[]),
            sbmlosc.smallest_size("decay", quality_factor=1, seed=1),
            sbmlosc.Note("code", "message"),
        ),
        *(
            chain,
            chain.at(1),
            chain.at(np.ones(1)),
            chain.quasi_stationary("I"),
            sbmlosc.master_equation("birth-death").stationary(),
        ),
        *(
            model.moments([1]),
            model.equations(),
            model.jumps(1),
            sbmlosc.extinction("sis", "I"),
            Survey(Path(), [], 0, 0),
            sbmlosc.analyse_trajectories({"X": [1, 3, 2]}, time_step=1),
            fitted := sbmlosc.fit("decay", {"X": [90, 85, 70]}, times=[1, 2, 3], seed=1),
            fitted.values["size"],
            fitted.likelihood,
        ),
    ]


def interface():
    for name in sbmlosc.__all__:
        value = getattr(sbmlosc, name)
        yield from (
            signature(f"sbmlosc.{name}", value)
            if inspect.isfunction(value)
            else [f"sbmlosc.{name}"]
        )
    for result in results():
        kind = type(result).__name__
        for name in dir(result):
            if name.startswith("_"):
                continue
            is_method = inspect.isfunction(getattr(type(result), name, None))
            if is_method and not (kind == "Model" and name in sbmlosc.__all__):
                yield from signature(f"{kind}.{name}", getattr(result, name))
            else:
                yield f"{kind}.{name}"
        if hasattr(result, "plot"):
            options = list(inspect.signature(result._draw).parameters.values())[1:]
            yield from (f"{kind}.plot(*, {each.name}={each.default!r})" for each in options)
        if kind == "Scan":
            yield from (f"scan.csv {column}" for column in result.columns)
        if kind in ("Map", "Sizes", "Entrainment"):
            yield from (f"{kind.lower()} row {column}" for column in result.columns)
        if hasattr(result, "to_dict"):
            yield from keys(f"json {kind}", result.to_dict())
    for name, each in command.commands.items():
        yield " ".join(
            ["command", name, *(p.name for p in each.params if p.param_type_name == "argument")]
        )
        yield from (
            f"command {name} {flag}"
            for p in each.params
            for flag in p.opts
            if flag.startswith("--")
        )
    yield from (f"survey.csv {column}" for column in columns())
    yield from (f"note {each.code}" for each in ESTIMATORS)
    for path in Path(sbmlosc.__file__).parent.rglob("*.py"):
        written = re.findall(
            r'(?:Note\(|_optional\(remarks,|(?="missing-))\s*"([a-z-]+)"', path.read_text("utf-8")
        )
        yield from (f"note {code}" for code in written)


@pytest.mark.slow
def test_the_interface_is_the_pinned_one():
    pinned = set(Path(__file__).with_name("public_interface.txt").read_text().splitlines())
    current = set(interface())
    assert sorted(pinned - current) == [], "these were released, and must keep working"
    assert sorted(current - pinned) == [], "pin these if users need them, or make them private"


@pytest.mark.slow
def test_a_survey_folder_of_format_1_opens(tmp_path):
    row = {
        "model": "old",
        "status": "refused",
        "verdict": None,
        "reason": "It has a delay.",
        "report": None,
    }
    row |= dict.fromkeys(["name", "period", "quality_factor", "size", "size_assumed", "evidence"])
    (tmp_path / "models/old").mkdir(parents=True)
    (tmp_path / "survey.json").write_text('{"format": 1, "seed": 12}')
    record = {"format": 1, "key": "0" * 64, "source": "old.xml", "row": row}
    (tmp_path / "models/old/row.json").write_text(json.dumps(record))
    survey = sbmlosc.survey("decay", out=tmp_path, theory_only=True)
    assert (survey.seed, survey.rows[1]) == (12, row)
    assert "It has a delay." in (tmp_path / "index.html").read_text(encoding="utf-8")


@pytest.mark.parametrize(
    ("call", "words"),
    [
        (lambda: sbmlosc.analyse_trajectories(sbmlosc.simulate("sis", [1])), "dict of arrays"),
        (lambda: sbmlosc.Model("sis"), "sbmlosc.load"),
        (lambda: sbmlosc.simulate("sis", [1], executor=2), "Executor"),
        (lambda: sbmlosc.analyse("sis", theory_only=True, workers=0), "workers"),
        (lambda: sbmlosc.drift("sis").plot(pairs=("S", "I")), "Did you mean 'pair'"),
    ],
)
def test_a_wrong_kind_of_argument_is_named(call, words):
    with pytest.raises(sbmlosc.UsageError, match=words):
        call()
