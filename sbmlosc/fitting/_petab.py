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
from sbmlosc.model._network import Network, Quantity
from sbmlosc.model._parse import parse_expression

# What tells the measurements' columns apart, and what their runs.
_COLUMN = ["observableId", "observableParameters", "noiseParameters"]
_RUN = ["simulationConditionId", "replicateId"]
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

        parameters = table(index["parameter_file"], petab.get_parameter_df)
        conditions = table(part["condition_files"], petab.get_condition_df)
        observables = table(part["observable_files"], petab.get_observable_df)
        data = _checked(table(part["measurement_files"], petab.get_measurement_df))
        _refuse(_filled(parameters, "objectivePriorType"), "priors (objectivePriorType)")
        distributions = _filled(observables, "noiseDistribution")
        _refuse(distributions - {"normal"}, "a noiseDistribution other than normal")
        system = sized(load(_local(path.parent, part["sbml_files"][0])))

        nominal, network = parameters["nominalValue"].astype(float), system.network
        estimated = parameters[parameters["estimate"].astype(int) == 1]
        held = nominal.drop(estimated.index)
        system = system.with_values({k: x for k, x in held.items() if k in network.ids})
        unknowns = [unknown(size_id(system), system.omega, next(iter(size.values()), None))]
        for key, row in estimated.iterrows():
            unknowns.append(unknown(key, nominal[key], (row.lowerBound, row.upperBound)))
        # Parameters of the observables need not be in the model.
        outside = [k for k in parameters.index if k not in network.ids]
        known = {k: Quantity(k, k, "parameter", Symbol(k)) for k in outside}
        numbers = {Symbol(k): number(x) for k, x in held.items() if k in outside}
        network = replace(network, quantities={**network.quantities, **known})
        formulas, log_jacobian = _formulas(data, observables, network)
        recordings, settings = _runs(data, conditions, system, held, [*formulas])
        recordings = only(replace(recordings, name=path.name), [*formulas])
        columns = tuple(
            column_of(recordings, k, title, *(each.xreplace(numbers) for each in pair))
            for k, (title, pair) in enumerate(formulas.items())
        )
        problem = Problem(system, recordings, columns, (*unknowns,), bool(size), "initial")
        return replace(problem, conditions=settings, notes=(_RUNS,), log_jacobian=log_jacobian)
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


def _checked(data: Any) -> Any:
    """With the number of each measurement's column."""
    _refuse(_filled(data, "preequilibrationConditionId"), "preequilibration")
    data = data.reindex(columns=[*_COLUMN, *_RUN, "time", "measurement"])
    data = data.dropna(subset="measurement").astype({"time": float, "measurement": float})
    data[_COLUMN + _RUN] = data[_COLUMN + _RUN].astype(object).fillna("").astype(str)
    data["column"] = data.groupby(_COLUMN, sort=False).ngroup()
    _refuse(np.isinf(data["time"]).any(), "measurements at a steady state (time inf)")
    _refuse(data["column"].max() >= 40, "over 40 sets of observable or noise parameters")
    is_repeated = data.duplicated([*_RUN, "column", "time"]).any()
    _refuse(is_repeated, "repeated measurements with no replicateId to tell them apart")
    return data


def _formulas(data: Any, observables: Any, network: Network) -> tuple[dict[str, Any], float]:
    """Each column's mean and error by its title, and the Jacobian of what is transformed in `data`."""
    formulas: dict[str, Any] = {}
    log_jacobian = 0.0
    for (key, *overrides), rows in data.groupby(_COLUMN, sort=False):
        row, texts, readings = observables.loc[key], [], rows["measurement"]
        for kind, given in zip(("observable", "noise"), overrides, strict=True):
            text = str(row[f"{kind}Formula"])
            for k, value in enumerate(given.split(";"), start=1):
                text = re.sub(rf"\b{kind}Parameter{k}_{re.escape(key)}\b", f"({value})", text)
            texts.append(text)
        # A noise formula may name its own observable.
        texts[1] = re.sub(rf"\b{re.escape(key)}\b", f"({texts[0]})", texts[1])
        mean, error = (parse_expression(text, network) for text in texts)
        if isinstance(scale := row.get("observableTransformation"), str) and scale != "lin":
            factor = {"log": 1.0, "log10": 1 / math.log(10)}[scale]
            _refuse((readings <= 0).any(), f"the logarithm of a {key} that is not positive")
            data.loc[rows.index, "measurement"] = factor * np.log(readings)
            log_jacobian += float(np.log(factor / readings).sum())
            mean, key = number(factor) * sympy.log(mean), f"{scale} {key}"
        formulas[f"{key} ({len(formulas) + 1})" if key in formulas else key] = mean, error
    return formulas, log_jacobian


def _runs(
    data: Any, conditions: Any, system: System, held: Any, titles: list[str]
) -> tuple[Recordings, tuple[dict[str, float], ...]]:
    """And what the condition of each sets."""
    conditions, runs = conditions.drop(columns="conditionName", errors="ignore"), []
    for (condition, replicate), rows in data.groupby(_RUN, sort=False):
        wide = rows.pivot(index="time", columns="column", values="measurement")
        wide, setting = wide.reindex(columns=range(len(titles))), {}
        for key, value in conditions.loc[condition].items():
            is_id = isinstance(value, str) and value.isidentifier()
            is_estimated = is_id and value not in held
            _refuse(is_estimated, f"a condition that sets {key} to the estimated {value}")
            value = float(held[value] if is_id else value)
            setting[key] = system.value(Symbol(key)) if math.isnan(value) else value
        label = f"{condition} {replicate}".strip()
        runs.append((label, wide.index.to_numpy(float), wide.to_numpy(float), setting))
    labels, times, values, settings = zip(*runs, strict=True)
    return Recordings((*titles,), labels, times, values), settings
