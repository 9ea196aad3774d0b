"""Surveys: isolation, resuming, and a real Dask cluster on loopback."""

import csv
import json
import os
import shutil
import signal
import socket
import subprocess
import sys
import threading
import time

import numpy as np
import psutil
import pytest
from click.testing import CliRunner
from models import document, text

import sbmlosc
from sbmlosc.cli._main import command
from sbmlosc.sbml.sources._examples import example_path


@pytest.fixture
def folder(tmp_path):
    models = tmp_path / "models"
    models.mkdir()
    for number in range(3):
        (models / f"m{number}.xml").write_text(text({"A": 5}, f"-> A; {number + 1}", "A -> ; A"))
    return models


def stamps(out):
    return {each.parent.name: each.stat().st_mtime_ns for each in out.glob("models/*/row.json")}


def until(condition):
    deadline = time.monotonic() + 200
    while not condition():
        assert time.monotonic() < deadline
        time.sleep(0.02)


@pytest.mark.slow
def test_rows_reports_and_redoing_only_what_changed(folder, tmp_path):
    named = document({"A": 5}, "A -> ; A")
    named.getModel().setName("=1+1 <b>")
    (folder / "more").mkdir()
    (folder / "more/m0.sbml").write_text(named.toSBML())
    (folder / "broken.xml").write_text("<html></html>")
    out = tmp_path / "out"
    assert sbmlosc.survey(folder, out=out, theory_only=True).totals == {"none": 4, "refused": 1}
    rows = list(csv.DictReader((out / "survey.csv").read_text(encoding="utf-8").splitlines()))
    assert "HTML" in rows[0]["reason"] and "'=1+1 <b>" in [row["name"] for row in rows]
    page = (out / "index.html").read_text(encoding="utf-8")
    assert "<b>" not in page and all(
        (out / row["report"]).exists() and row["report"] in page for row in rows[1:]
    )

    before = stamps(out)
    (folder / "m1.xml").write_text(text({"A": 6}, "A -> ; A"))
    assert len(sbmlosc.survey(folder, out=out, theory_only=True).rows) == 5
    assert {name for name, stamp in stamps(out).items() if stamp != before[name]} == {"m1"}
    sizes = {
        row["model"]: row["size"]
        for row in sbmlosc.survey(folder / "m2.xml", out=out, theory_only=True, size=7).rows
    }
    assert (sizes["m2"], sizes["m0"]) == (7, 1)


@pytest.mark.slow
def test_a_row_says_how_sure_it_is(tmp_path):
    (row,) = sbmlosc.survey("epidemic", out=tmp_path, budget=5, seed=1).rows
    result = json.loads((tmp_path / "models/epidemic/result.json").read_bytes())
    assert row["basis"] == "runs" and row["period_error"] == result["period_error"] > 0
    shown = f"{row['quality_factor']:.4g}\xa0±\xa0{row['quality_factor_error']:.2g}"
    assert shown in (tmp_path / "index.html").read_text(encoding="utf-8")


@pytest.mark.slow
def test_a_moved_or_copied_file_keeps_its_row(folder, tmp_path):
    (folder / "more").mkdir()
    (folder / "more/m0.xml").write_text(text({"A": 6}, "A -> ; A"))
    out, copy, moved = tmp_path / "out", tmp_path / "copy", tmp_path / "moved"
    names = [row["model"] for row in sbmlosc.survey(folder, out=out, theory_only=True).rows]
    shutil.copytree(folder, copy)
    folder.rename(moved)
    for place in (moved, copy):
        survey = sbmlosc.survey(place, out=out, theory_only=True)
        assert [row["model"] for row in survey.rows] == names and "(0 now" in repr(survey)
        assert {row["source"] for row in survey.rows} == set(map(str, place.rglob("*.xml")))
    assert len(sbmlosc.survey([moved / "m1.xml", copy], out=out, theory_only=True).rows) == 5


@pytest.mark.slow
@pytest.mark.skipif(sys.platform != "linux", reason="other systems refuse such names")
def test_awkward_file_names(tmp_path):
    nameless = document({"A": 5}, "A -> ; A")
    nameless.getModel().unsetId()
    (tmp_path / os.fsdecode(b"caf\xe9.xml")).write_text(nameless.toSBML())
    (tmp_path / os.fsdecode(b"th\xe9.xml")).write_text("<html></html>")
    (tmp_path / f"{'模' * 83}.xml").write_text(nameless.toSBML())
    (tmp_path / "link.xml").symlink_to("nowhere.xml")
    survey = sbmlosc.survey(tmp_path, out=tmp_path / "out", theory_only=True)
    assert survey.totals == {"none": 2, "refused": 1, "not read": 1}
    assert "caf\ufffd.xml" in (tmp_path / "out/survey.csv").read_text(encoding="utf-8")


@pytest.mark.slow
@pytest.mark.skipif(os.name == "nt", reason="needs signals")
@pytest.mark.parametrize("how", ["SIGKILL", "SIGINT"])
def test_resumes_after_being_stopped(folder, tmp_path, how):
    out, line = (
        tmp_path / "out",
        [sys.executable, "-m", "sbmlosc", "survey", str(folder), "--theory-only", "--workers", "1"],
    )
    with subprocess.Popen(
        [*line, "--out", str(out)], preexec_fn=lambda: signal.signal(signal.SIGINT, signal.SIG_DFL)
    ) as process:
        until(lambda: stamps(out))
        family = psutil.Process(process.pid).children(recursive=True)
        process.send_signal(getattr(signal, how))
    until(
        lambda: all(
            not each.is_running() or each.status() == psutil.STATUS_ZOMBIE for each in family
        )
    )
    before = stamps(out)
    assert len(before) < 3
    assert sbmlosc.survey(folder, out=out, theory_only=True).totals == {"none": 3}
    assert before.items() < stamps(out).items()


@pytest.mark.slow
def test_limits_and_crashes_cost_one_model(tmp_path):
    slow = {"out": tmp_path, "size": 30, "budget": 600, "workers": 1}
    assert sbmlosc.survey("repressilator", time_limit=0.5, **slow).totals == {"timed out": 1}
    assert sbmlosc.survey("repressilator", memory_limit=1, **slow).totals == {"out of memory": 1}
    earlier = set(psutil.Process().children())

    def analyses():
        # One that is this large has started, and so can say that it crashes.
        started = set(psutil.Process().children()) - earlier
        return [each for each in started if each.memory_info().rss > 1e8]

    def crash():
        until(analyses)
        analyses()[0].send_signal(signal.SIGSEGV)

    threading.Thread(target=crash, daemon=True).start()
    survey = sbmlosc.survey(["repressilator", "decay"], **slow)
    assert survey.totals == {"crashed": 1, "none": 1}
    assert "Segmentation fault" in survey.rows[1]["reason"]


@pytest.mark.slow
def test_a_model_that_is_killed_from_outside_is_tried_again(tmp_path):
    earlier, killed = set(psutil.Process().children(recursive=True)), set()

    def analyses():
        return set(psutil.Process().children()) - earlier - killed

    def kill_twice():
        for _ in range(2):
            until(analyses)
            killed.add(victim := analyses().pop())
            victim.kill()

    threading.Thread(target=kill_twice, daemon=True).start()
    (row,) = sbmlosc.survey("epidemic", out=tmp_path, theory_only=True).rows
    assert len(killed) == 2 and "killed from outside" in row["reason"]
    assert sbmlosc.survey("epidemic", out=tmp_path, theory_only=True).totals == {"noise-induced": 1}


@pytest.mark.slow
def test_rows_of_an_older_version_are_redone_only_with_their_source(folder, tmp_path):
    out = tmp_path / "out"
    sbmlosc.survey(folder, out=out, theory_only=True)
    for name, version in (("m0", None), ("m1", None), ("m2", "99.0")):
        record = json.loads((file := out / f"models/{name}/row.json").read_text())
        del record["row"]["version"]
        record["row"] |= {"version": version} if version else {}
        file.write_text(json.dumps(record))
    rows = sbmlosc.survey([folder / "m1.xml", folder / "m2.xml"], out=out, theory_only=True).rows
    assert [row.get("version") for row in rows] == [None, sbmlosc.__version__, "99.0"]


@pytest.mark.slow
def test_the_parts_of_a_model_travel_with_it_and_are_watched(tmp_path):
    space = "http://www.sbml.org/sbml/level3/version1/comp/version1"
    (tmp_path / "parts").mkdir()
    (tmp_path / "whole.xml").write_text(
        f'<sbml xmlns="http://www.sbml.org/sbml/level3/version2/core" xmlns:comp="{space}" level="3" '
        'version="2" comp:required="true"><model id="whole"><comp:listOfSubmodels><comp:submodel '
        'comp:id="a" comp:modelRef="part"/></comp:listOfSubmodels></model>'
        '<comp:listOfExternalModelDefinitions><comp:externalModelDefinition comp:id="part" '
        'comp:source="parts/part.xml"/></comp:listOfExternalModelDefinitions></sbml>'
    )
    for name, verdict in (("decay", "none"), ("epidemic", "noise-induced")):
        shutil.copy(example_path(name), tmp_path / "parts/part.xml")
        survey = sbmlosc.survey(tmp_path / "whole.xml", out=tmp_path / "out", theory_only=True)
        assert survey.totals == {verdict: 1}


def test_a_later_format_is_left_alone(folder, tmp_path):
    (tmp_path / "survey.json").write_text('{"format": 99, "seed": 1}')
    with pytest.raises(sbmlosc.ReadError, match="format 99"):
        sbmlosc.survey(folder, out=tmp_path)
    assert json.loads((tmp_path / "survey.json").read_text())["format"] == 99


@pytest.fixture
def cluster(tmp_path):
    distributed = pytest.importorskip("distributed")
    with socket.socket() as probe:
        probe.bind(("127.0.0.1", 0))
        port = probe.getsockname()[1]
    address, dask = f"tcp://127.0.0.1:{port}", [sys.executable, "-m", "dask"]
    local = ["--host", "127.0.0.1", "--no-dashboard", "--dashboard-address", "127.0.0.1:0"]
    lines = [
        ["scheduler", "--port", str(port)],
        *[["worker", address, "--nthreads", "1", "--no-nanny"]] * 2,
    ]
    processes = [
        subprocess.Popen([*dask, *line, *local], cwd=tmp_path, stderr=subprocess.DEVNULL)
        for line in lines
    ]
    try:
        with distributed.Client(address, timeout=120) as client:
            client.wait_for_workers(2, timeout=120)
            yield address, client, processes[1]
    finally:
        for process in processes:
            process.kill()
            process.wait()


@pytest.mark.slow
def test_a_cluster_gives_the_local_result_even_when_a_worker_dies(cluster, folder, tmp_path):
    address, client, worker = cluster
    model, times, executor = sbmlosc.load("epidemic"), np.linspace(0, 100, 5), client.get_executor()
    model.simulate([1], runs=64, executor=executor)
    busy = []

    def kill_midway():
        until(lambda: all(client.processing().values()))
        busy.append(True)
        worker.kill()

    threading.Thread(target=kill_midway, daemon=True).start()
    remote = model.simulate(times, runs=256, seed=1, executor=executor)
    assert busy and np.array_equal(remote["I"], model.simulate(times, runs=256, seed=1)["I"])

    line = ["analyse", "brusselator", "--size", "3", "--seed", "1", "--json"]
    results = [
        json.loads(CliRunner().invoke(command, line + extra).stdout)
        for extra in ([], ["--scheduler", address])
    ]
    assert results[0] == results[1]
    assert model.scan("r", [2, 3], executor=executor).rows == model.scan("r", [2, 3]).rows
    surveys = [
        sbmlosc.survey(folder / "m0.xml", out=tmp_path / name, seed=1, executor=each)
        for name, each in (("a", None), ("b", executor))
    ]
    assert surveys[0].rows[0] | {"seconds": 0} == surveys[1].rows[0] | {"seconds": 0}
