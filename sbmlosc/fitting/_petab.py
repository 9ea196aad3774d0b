"""A PEtab time-course problem. Each condition and replicateId is one run, from the initial state."""

import math
import re
from collections.abc import Callable
from dataclasses import replace
from pathlib import Path
from typing import Any

import numpy as np
import sympy
from sympy import Symbol

from sbmlosc.attractors._size_rule import sized
from sbmlosc.base._checks import require
from sbmlosc.base._errors import Error, ReadError, UnsupportedError
from sbmlosc.base._notes import Note
from sbmlosc.codegen._system import System
from sbmlosc.fitting._problem import Problem, column_of, only, size_id, unknown
from sbmlosc.measured.reading._recordings import Recordings
from sbmlosc.model._functions import number
from sbmlosc.model._network import Quantity
from sbmlosc.model._parse import parse_expression

_MOST_COLUMNS = 40
_OVERRIDES = ["observableParameters", "noiseParameters"]
_RUNS = Note(
    "petab-runs",
    "Each condition, with each replicateId, is taken as one cell or population that was followed in "
    "time. The fitted model is that of the first condition.",
)


def petab_problem(path: Path, load: Callable[[Path], System], size: dict[str, Any]) -> Problem:
    """`size` has the bounds of the size as its one value, if that is fitted."""
    petab = require("petab.v1", "sbmlosc[petab]")
    try:
        index = petab.load_yaml(_local(path.parent, path.name))
        _refuse(str(index["format_version"]).split(".")[0] != "1", "a format version other than 1")
        part, *others = index["problems"]
        _refuse(bool(others or part["sbml_files"][1:]), "several models")

        def table(names: Any, reader: Any) -> Any:
            names = [names] if isinstance(names, str) else names
            return petab.concat_tables([_local(path.parent, each) for each in names], reader)

        return _problem(
            path.name,
            load(_local(path.parent, part["sbml_files"][0])),
            table(index["parameter_file"], petab.get_parameter_df),
            table(part["condition_files"], petab.get_condition_df),
            table(part["observable_files"], petab.get_observable_df),
            table(part["measurement_files"], petab.get_measurement_df),
            size,
        )
    except Error:
        raise
    # The library, yaml and pandas each have errors of their own for a damaged file.
    except Exception as error:
        reason = f"it lacks {error}" if isinstance(error, KeyError) else error
        raise ReadError(f"{path.name} is not a valid PEtab problem: {reason}.") from error


def _local(folder: Path, name: str) -> Path:
    _refuse("://" in name, f"a file at a web address ({name})")
    if not (folder / name).is_file():
        raise ReadError(f"There is no file {folder / name}.")
    return (folder / name).absolute()


def _refuse(is_used: Any, what: str) -> None:
    if is_used:
        raise UnsupportedError(f"The PEtab problem has {what}, which a fit does not handle.")


def _filled(table: Any, column: str) -> set[str]:
    return set(map(str, table[column].dropna())) - {""} if column in table else set()


def _problem(
    name: str,
    system: System,
    parameters: Any,
    conditions: Any,
    observables: Any,
    data: Any,
    size: Any,
) -> Problem:
    _refuse(_filled(data, "preequilibrationConditionId"), "preequilibration")
    _refuse(np.isinf(data["time"].astype(float)).any(), "measurements at a steady state (time inf)")
    _refuse(
        _filled(observables, "noiseDistribution") - {"normal"},
        "a noiseDistribution other than normal",
    )
    _refuse(_filled(parameters, "objectivePriorType"), "priors (objectivePriorType)")
    network, nominal = system.network, parameters["nominalValue"].astype(float)
    outside = {
        k: Quantity(k, k, "parameter", Symbol(k)) for k in parameters.index if k not in network.ids
    }
    with_outside = replace(network, quantities={**network.quantities, **outside})
    estimated = parameters[parameters["estimate"].astype(int) == 1]
    held = nominal.drop(estimated.index)
    system = sized(system).with_values({k: x for k, x in held.items() if k not in outside})
    unknowns = [unknown(size_id(system), system.omega, next(iter(size.values()), None))]
    unknowns += [
        unknown(k, nominal[k], (r.lowerBound, r.upperBound)) for k, r in estimated.iterrows()
    ]
    numbers = {Symbol(k): number(x) for k, x in held.items() if k in outside}

    labels = ["observableId", *_OVERRIDES, "simulationConditionId", "replicateId"]
    data = data.reindex(columns=[*labels, "time", "measurement"]).dropna(subset="measurement")
    data[labels] = data[labels].astype(object).fillna("").astype(str)
    data["column"] = data.groupby(labels[:3], sort=False).ngroup()
    _refuse(
        data["column"].max() >= _MOST_COLUMNS,
        f"over {_MOST_COLUMNS} sets of observable or noise parameters",
    )
    _refuse(
        data.duplicated([*labels[3:], "column", "time"]).any(),
        "measurements of one observable at one time, with no replicateId to tell them apart",
    )
    titles: list[str] = []
    formulas, log_jacobian = [], 0.0
    data["measurement"] = data["measurement"].astype(float)
    for (key, *overrides), rows in data.groupby(labels[:3], sort=False):
        row, texts = observables.loc[key], []
        for kind, given in zip(("observable", "noise"), overrides, strict=True):
            text = str(row[f"{kind}Formula"])
            for k, value in enumerate(given.split(";"), start=1):
                text = re.sub(rf"\b{kind}Parameter{k}_{re.escape(key)}\b", f"({value})", text)
            texts.append(text)
        # A noise formula may name its own observable.
        texts[1] = re.sub(rf"\b{re.escape(key)}\b", f"({texts[0]})", texts[1])
        mean, error = (parse_expression(text, with_outside).xreplace(numbers) for text in texts)
        scale = row.get("observableTransformation")
        if isinstance(scale, str) and scale != "lin":
            factor = {"log": 1.0, "log10": 1 / math.log(10)}[scale]
            _refuse(
                (rows["measurement"] <= 0).any(), f"the logarithm of a {key} that is not positive"
            )
            data.loc[rows.index, "measurement"] = factor * np.log(rows["measurement"])
            log_jacobian += float(np.log(factor / rows["measurement"]).sum())
            mean, key = number(factor) * sympy.log(mean), f"{scale} {key}"
        titles.append(key if key not in titles else f"{key} ({len(titles) + 1})")
        formulas.append((mean, error))

    conditions, runs = conditions.drop(columns="conditionName", errors="ignore"), []
    settings: list[dict[str, float]] = []
    for (condition, replicate), rows in data.groupby(labels[3:], sort=False):
        wide = rows.pivot(index="time", columns="column", values="measurement")
        wide = wide.reindex(columns=range(len(titles)))
        runs.append(
            (f"{condition} {replicate}".strip(), wide.index.to_numpy(float), wide.to_numpy(float))
        )
        settings.append({})
        for key, value in conditions.loc[condition].items():
            _refuse(
                value in estimated.index, f"a condition that sets {key} to the estimated {value}"
            )
            value = float(held.get(value, value) if isinstance(value, str) else value)
            settings[-1][key] = system.value(Symbol(key)) if math.isnan(value) else value
    names, times, values = zip(*runs, strict=True)
    table = Recordings((*titles,), names, times, values, name)
    table = only(table, titles)
    columns = [
        replace(column_of(table, k, titles[k], mean), error=error)
        for k, (mean, error) in enumerate(formulas)
    ]
    return Problem(
        system,
        table,
        (*columns,),
        (*unknowns,),
        bool(size),
        "initial",
        (*settings,),
        (_RUNS,),
        log_jacobian,
    )
