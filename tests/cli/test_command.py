"""The command line, and the files that it writes."""

import csv
import io
import json
import shlex
import signal
import subprocess
import sys
import time
from pathlib import Path

import pytest
from click.testing import CliRunner
from models import text
from pytest import approx

import sbmlosc
from sbmlosc.cli._main import command


@pytest.fixture
def run(tmp_path, monkeypatch):
    monkeypatch.chdir(tmp_path)
    return lambda line: CliRunner().invoke(command, shlex.split(line), catch_exceptions=False)


@pytest.mark.slow
def test_the_main_job(run, shared, tmp_path):
    result = run(
        f"analyse {shared}/biomodels/BIOMD0000000012.xml --set n=1.5 --pair PX PY --out out "
        "--seed 1"
    )
    assert result.exit_code == 0 and "polar ODE" in result.stdout and "sampled" in result.stdout
    stored = json.loads((tmp_path / "out/result.json").read_text())
    assert stored["estimates"]["sampled"]["method"] == "direct"
    assert stored["estimates"]["polar_ode"]["distance"] == approx(51.68, rel=2e-3)
    assert {"drift.png", "phase-portrait.png", "time-course.png", "mean-trajectories.png"} < set(
        stored["files"]
    )
    assert {each.name for each in (tmp_path / "out").iterdir()} == {*stored["files"], "result.json"}


def test_a_negative_population_is_pointed_out(run):
    assert "below 0" in run("analyse epidemic --set I=-5 --theory-only").stderr
    Path("drain.xml").write_text(text({"A": 0, "B": 5}, "B -> A; 10 - A"))
    assert "B starts or ends up below 0" in run("analyse drain.xml --theory-only").stderr


@pytest.mark.slow
def test_the_recorded_command_repeats_the_result(run):
    first = json.loads(
        run("analyze brusselator --set b=160 --size 2 --about X=100 --about Y=160 --json").stdout
    )
    assert (
        json.loads(run(first["provenance"]["command"].removeprefix("sbmlosc") + " --json").stdout)
        == first
    )


@pytest.mark.slow
@pytest.mark.parametrize(
    ("line", "status", "message"),
    [
        ("analyse missing.xml --out out", 1, "missing.xml"),
        ("analyse epidemic --scheduler foo://127.0.0.1 --out out", 2, "tcp://HOST:PORT"),
        ("analyse epidemic --confidence 95 --out out", 2, "0.95 for 95 %"),
        ("analyse epidemic --size 1e300 --out out", 2, "1e+50"),
        ("analyse page.xml --out out", 1, "HTML"),
        ("analyse epidemic --set bta=1 --out out", 2, "Did you mean 'beta'"),
        ("analyse epidemic --set beta --out out", 2, "ID=NUMBER"),
        ("analyse epidemic --pair S i --out out", 2, "Did you mean 'I'"),
        ("analyse epidemic --size lots --out out", 2, "size"),
        ("analyse epidemic --out page.xml/out", 1, "Cannot write"),
        ("drift growth.xml", 1, "No fixed point"),
        ("drift epidemic --out out.bmp", 2, ".svg"),
        ("simulate epidemic --id J --out out.csv", 2, "'J'"),
        ("simulate growth.xml --until 100 --out out.csv", 1, "explodes"),
        ("scan epidemic bta 1 2 --out out", 2, "'beta'"),
        ("survey nowhere --out out", 1, "nowhere"),
        ("trajectories page.xml", 1, "page.xml"),
    ],
)
def test_one_clear_message_and_no_output(run, tmp_path, line, status, message):
    (tmp_path / "page.xml").write_text("<!DOCTYPE html><html><body>Not found</body></html>")
    (tmp_path / "growth.xml").write_text(text({"A": 1, "B": 1}, "-> A; 1 + B", "-> B; A"))
    result = run(line)
    assert (result.exit_code, result.stdout) == (status, "")
    assert message in result.stderr and result.stderr.count("Error:") == 1
    assert {each.name for each in tmp_path.iterdir()} == {"page.xml", "growth.xml"}


@pytest.mark.slow
def test_simulate_writes_csv_that_trajectories_reads(run):
    rows = list(
        csv.DictReader(
            io.StringIO(run("simulate epidemic --until 2 --points 3 --runs 2 --seed 1").stdout)
        )
    )
    assert list(rows[0]) == ["time", "run", "S", "I"]
    assert [float(row["I"]) for row in rows] == sbmlosc.simulate(
        "epidemic", [0, 1, 2], runs=2, seed=1
    )["I"].ravel().tolist()
    assert run("simulate epidemic --ode --id contagion").stdout.splitlines()[:2] == [
        "time,contagion",
        "0,4080",
    ]
    assert (
        "Size: 1"
        in run(
            "simulate epidemic --until 90 --points 1500 --runs 20 --seed 1 --out runs.csv"
        ).stderr
    )
    result = json.loads(
        run("trajectories runs.csv --json --confidence 0.999 --out means.svg").stdout
    )
    assert abs(result["distance"] - 173.9) < result["distance_error"] + 2.6


@pytest.mark.slow
@pytest.mark.parametrize(
    ("name", "start"), [("d.png", b"\x89PNG"), ("d.svg", b"<?xml"), ("d.pdf", b"%PDF")]
)
def test_drift_formats(run, tmp_path, name, start):
    assert "17663" in run(f"drift epidemic --window 3700 4300 350 650 --out {name}").stdout
    assert (tmp_path / name).read_bytes().startswith(start)


@pytest.mark.slow
def test_info_examples_and_scan(run):
    assert "S → I" in (info := run("info epidemic").stdout) and "stable focus" in info
    assert "Fokker" in run("info birth-death --equations").stdout
    assert all(
        run(f"info {line.split()[0]}").exit_code == 0
        for line in run("examples").stdout.splitlines()
    )
    assert (
        "Hopf point at b = 200," in run("scan brusselator b 150 260 --points 2 --size 100").stdout
    )


def test_help_and_import_load_nothing_heavy():
    code = (
        "import sys, runpy; sys.argv[1:] = ['--help']\ntry: runpy.run_module('sbmlosc', "
        "run_name='__main__')\nexcept SystemExit: print(*sys.modules)"
    )
    words = set(
        subprocess.run([sys.executable, "-c", code], capture_output=True, text=True).stdout.split()
    )
    assert "survey" in words and not words & {"sympy", "numba", "libsbml", "matplotlib"}


@pytest.mark.slow
def test_ctrl_c_stops_long_work(tmp_path):
    line = "simulate epidemic --until 1e5 --runs 10000 --points 2 --out out.csv"
    code = (
        "import sbmlosc; sbmlosc.simulate('epidemic', [1], runs=32); print(flush=True); from "
        f"sbmlosc.cli._main import main; main({line.split()})"
    )
    with subprocess.Popen(
        [sys.executable, "-c", code],
        cwd=tmp_path,
        stdout=subprocess.PIPE,
        stderr=subprocess.PIPE,
        text=True,
        preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL),
    ) as process:
        process.stdout.readline()
        time.sleep(2)
        process.send_signal(signal.SIGINT)
        try:
            assert process.communicate(timeout=30)[1].strip() == "Interrupted."
        finally:
            process.kill()
    assert process.returncode == 130 and not list(tmp_path.iterdir())
