"""The code in the manual runs: its Python blocks, and the sbmlosc commands in its sh blocks."""

import os
import re
import runpy
import shlex
import shutil
import socket
import sys
from pathlib import Path

import numpy as np
import pytest
from click.testing import CliRunner

import sbmlosc
from sbmlosc.cli._main import command

ROOT = Path(__file__).parents[1]
PAGES = [ROOT / "README.md", *sorted((ROOT / "docs").glob("*.md"))]


def blocks(page, language):
    return re.findall(rf"^```{language}\n(.*?)^```", page.read_text(encoding="utf-8"), re.S | re.M)


@pytest.mark.slow
@pytest.mark.parametrize(
    "page", [p for p in PAGES if blocks(p, "(?:python|sh)")], ids=lambda page: page.name
)
def test_code_runs(page, tmp_path, monkeypatch, request):
    monkeypatch.chdir(tmp_path)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        monkeypatch.setenv("SBMLOSC_BIOMODELS_URL", f"http://127.0.0.1:{unused.getsockname()[1]}")
    # An entry that a page names is put where a download would have left it.
    for name in set(re.findall(r"BIOMD\d{10}", "".join(blocks(page, "(?:python|sh)")))):
        downloads = Path(os.environ["SBMLOSC_CACHE"]) / "biomodels"
        downloads.mkdir(parents=True, exist_ok=True)
        shutil.copyfile(
            request.getfixturevalue("shared") / f"biomodels/{name}.xml", downloads / f"{name}.xml"
        )
    for line in re.findall(r"\bsbmlosc (\w.*)$", "".join(blocks(page, "sh")), re.M):
        result = CliRunner().invoke(
            command, shlex.split(line, comments=True), catch_exceptions=False
        )
        assert result.exit_code == 0, result.output
    names = {}
    for code in blocks(page, "python"):
        exec(code, names)


@pytest.mark.parametrize("page", PAGES, ids=lambda page: page.name)
def test_links_lead_somewhere(page):
    targets = re.findall(r"\]\((?!https?:)([^)#]+)", page.read_text(encoding="utf-8"))
    assert [target for target in targets if not (page.parent / target).exists()] == []


def test_references_are_complete():
    library, commands = (
        (ROOT / "docs" / name).read_text(encoding="utf-8") for name in ("library.md", "commands.md")
    )
    assert [name for name in sbmlosc.__all__ if f"`{name}" not in library] == []
    flags = {
        flag for each in command.commands.values() for option in each.params for flag in option.opts
    }
    assert [
        flag for flag in sorted(flags) if flag.startswith("--") and f"`{flag}" not in commands
    ] == []


@pytest.mark.slow
def test_the_papers_figures_are_redrawn(tmp_path, monkeypatch, capsys):
    monkeypatch.setattr(sys, "argv", ["julvez_2015.py", str(tmp_path)])
    runpy.run_path(str(ROOT / "examples/julvez_2015.py"), run_name="__main__")
    assert sorted(each.name for each in tmp_path.iterdir()) == [
        f"figure-{k:02}.png" for k in range(7, 21)
    ]
    printed = capsys.readouterr().out.split("Repressilator")[1]
    (paper, _), (ours, error) = np.array(
        re.findall(r"([\d.]+) ± ([\d.]+)", printed)[:2], dtype=float
    )
    # Separate Gillespie runs give a mean distance of 302 ± 5.
    assert ours != paper and abs(ours - 302) <= error + 5
