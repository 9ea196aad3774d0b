"""A survey's folder. Each model's row is written after its report, and marks the model as done."""

import collections
import contextlib
import json
import re
from pathlib import Path
from typing import Any

from sbmlosc.base._checks import as_seed
from sbmlosc.base._errors import ReadError
from sbmlosc.base._storage import (
    csv_text,
    readable,
    replace_report,
    write_atomically,
    write_together,
)
from sbmlosc.base._version import __version__
from sbmlosc.report._html import render
from sbmlosc.surveys._isolation import Examination
from sbmlosc.surveys._sources import Entry
from sbmlosc.verdict._estimates import ESTIMATORS, QUANTITIES

FORMAT = 1
_NO_RECORD: dict[str, Any] = {"format": 0, "seed": None}
_OF_RHYTHM = ("verdict", "period", "time_unit", "quality_factor")
_FROM_RESULT = (*_OF_RHYTHM, "size", "size_reason", "size_assumed", "evidence")
# These come last, so that the first release's columns keep their order.
_HOW_SURE = ("basis", "period_error", "quality_factor_error")

Row = dict[str, Any]


def _estimate_keys() -> list[tuple[str, str]]:
    plain = QUANTITIES[:3]
    of_runs = *(name + end for name in plain for end in ("", "_error")), "runs", "extinct", "method"
    return [(e.name, key) for e in ESTIMATORS for key in (of_runs if e.has_intervals else plain)]


def columns() -> tuple[str, ...]:
    return (
        *("model", "name", "status", *_FROM_RESULT, "reason", "pair"),
        *(f"{name}_{key}" for name, key in _estimate_keys()),
        *("note_codes", "seconds", "source", "sha256", "report", "version", *_HOW_SURE),
    )


class Store:
    def __init__(self, folder: Path, seed: int | None) -> None:
        """Without a `seed`, a folder keeps the one that it was started with, so that it can resume."""
        self.folder, index = folder, folder / "survey.json"
        try:
            stored = json.loads(index.read_bytes()) if index.exists() else _NO_RECORD
            newer, earlier_seed = stored["format"] > FORMAT, stored["seed"]
        except (ValueError, KeyError, TypeError):
            raise ReadError(
                f"{index} is not the record of a survey. Move it, or use another folder."
            ) from None
        if newer:
            raise ReadError(
                f"{folder} holds a survey of format {stored['format']}, from a later sbmlosc. "
                "Upgrade to open it."
            )
        self.seed = as_seed(earlier_seed if seed is None else seed)
        record = {"format": FORMAT, "seed": self.seed}
        write_together(folder, {"survey.json": json.dumps(record) + "\n"})

    def _record(self, model: str) -> dict[str, Any] | None:
        with contextlib.suppress(OSError, ValueError, KeyError, TypeError):
            record = json.loads((self.folder / "models" / model / "row.json").read_bytes())
            report, whole = record["row"]["report"], {"key", "source"} <= record.keys()
            if whole and (report is None or (self.folder / report).exists()):
                return dict(record)
        return None

    def reuse(self, entry: Entry) -> bool:
        """Whether it was done with this key, by this version or a later one. Its path may be new."""
        record = self._record(entry.model)
        if record is None or record["key"] != entry.key:
            return False
        # The first release recorded no version.
        is_done = _numbers(record["row"].get("version")) >= _numbers(__version__)
        if is_done and record["source"] != entry.source:
            self._write_record(entry.model, entry.source, entry.key, record["row"])
        return is_done

    def has_report(self, model: str) -> bool:
        return (self.folder / "models" / model / "report.html").exists()

    def entries(self) -> list[Entry]:
        records = self._records().items()
        return [Entry(model, r["source"], r["key"], r["row"].get("sha256")) for model, r in records]

    def save(self, entry: Entry, outcome: Examination) -> None:
        model, source, key, sha256 = entry
        row: Row = dict.fromkeys(columns())
        row.update(model=model, sha256=sha256, version=__version__, status=outcome.status)
        row["reason"] = outcome.reason and readable(outcome.reason)
        row["seconds"] = round(outcome.seconds, 1)
        if outcome.files:
            result = json.loads(outcome.files["result.json"])
            row |= {name: result[name] for name in (*_FROM_RESULT, *_HOW_SURE)}
            row |= {f"{n}_{q}": (result["estimates"][n] or {}).get(q) for n, q in _estimate_keys()}
            row |= {name: " ".join(result[name] or ()) for name in ("pair", "note_codes")}
            row |= {"name": result["model"], "report": f"models/{model}/report.html"}
        home = self.folder / "models" / model
        (home / "row.json").unlink(missing_ok=True)
        replace_report(home, outcome.files)
        self._write_record(model, source, None if outcome.try_again else key, row)

    def _write_record(self, model: str, source: str, key: str | None, row: Row) -> None:
        row = row | {"source": readable(source)}
        record = {"format": FORMAT, "key": key, "source": source, "row": row}
        write_atomically(self.folder / "models" / model / "row.json", json.dumps(record))

    def _records(self) -> dict[str, dict[str, Any]]:
        homes = sorted(each.parent.name for each in self.folder.glob("models/*/row.json"))
        return {model: record for model in homes if (record := self._record(model))}

    def rows(self) -> list[Row]:
        return [record["row"] for record in self._records().values()]

    def write_index(self) -> None:
        rows = self.rows()
        table = csv_text(names := columns(), ([row.get(name) for name in names] for row in rows))
        page = render("survey.html", rows=rows, totals=totals(rows))
        write_together(self.folder, {"survey.csv": table, "index.html": page})


def totals(rows: list[Row]) -> dict[str, int]:
    return dict(collections.Counter(row["verdict"] or row["status"] for row in rows).most_common())


def _numbers(version: str | None) -> list[int]:
    return [int(each) for each in re.findall(r"\d+", str(version))[:3]]
