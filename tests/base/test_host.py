"""sbmlosc leaves the program that hosts it alone, and starts processes in one way."""

import functools
import operator
import os
import subprocess
import sys
import time

import psutil
import pytest

import sbmlosc
from sbmlosc.base import _checks
from sbmlosc.base._processes import Lost, Processes, Worker

HOST = """
import multiprocessing, os, threading, warnings
import scipy.integrate, scipy.special, numba, sympy, sbmlosc

def refuse():
    raise AssertionError("forked")

os.fork, filters = refuse, list(warnings.filters)
print("once")
sbmlosc.simulate("sis", [0, 1], runs=64, seed=1)
sbmlosc.moments("sis", [0, 1])
sbmlosc.scan("decay", "k", range(1, 21), against=("X", range(1, 21)), workers=2)
multiprocessing.set_start_method("spawn")
assert [each for each in warnings.filters if each not in filters and "lsoda" in str(each)] == []
assert [each for each in threading.enumerate() if "Monitor" in type(each).__name__] == []
"""


@pytest.mark.slow
def test_a_script_with_no_main_guard_keeps_its_settings(tmp_path):
    (script := tmp_path / "script.py").write_text(HOST)
    done = subprocess.run([sys.executable, script], capture_output=True, text=True, check=False)
    assert (done.stdout, done.stderr) == ("once\n", "")


def test_models_that_the_host_has_loaded_in_antimony_stay():
    antimony = pytest.importorskip("antimony")
    sbmlosc.load("A -> ; k*A; A = 3; k = 1")
    assert antimony.getNumFiles() == 0
    try:
        antimony.loadAntimonyString("model theirs()\n B -> ; B\nend")
        assert sbmlosc.load("A -> ; k*A; A = 3; k = 1").species == ("A",)
        with pytest.raises(sbmlosc.ReadError, match="not valid Antimony"):
            sbmlosc.load("A -> ; k*(A; A = 3")
        assert (antimony.getNumFiles(), antimony.getMainModuleName()) == (1, "theirs")
    finally:
        antimony.clearPreviousLoads()


@pytest.mark.parametrize(
    ("files", "cores"),
    [
        ({"cpu.max": "150000 100000\n"}, 2),
        ({"cpu.max": "20000 100000\n"}, 1),
        ({"cpu.max": "max 100000\n"}, 8),
        ({"cpu/cpu.cfs_quota_us": "300000\n", "cpu/cpu.cfs_period_us": "100000\n"}, 3),
        ({"cpu/cpu.cfs_quota_us": "-1\n", "cpu/cpu.cfs_period_us": "100000\n"}, 8),
        ({}, 8),
    ],
)
def test_a_containers_quota_limits_the_workers(files, cores, tmp_path, monkeypatch):
    (tmp_path / "cpu").mkdir()
    for name, text in files.items():
        (tmp_path / name).write_text(text)
    monkeypatch.setattr(_checks, "CGROUP", tmp_path)
    monkeypatch.setattr(os, "sched_getaffinity", lambda _: range(8), raising=False)
    assert (_checks.worker_count(None), _checks.worker_count(5)) == (cores, 5)


def test_results_and_errors_come_back_and_no_process_is_left():
    earlier = set(psutil.Process().children())
    with Processes(2) as pool:
        assert list(pool.map(operator.neg, range(4))) == [0, -1, -2, -3]
        assert pool.submit(print, "noise").result() is None
        assert isinstance(pool.submit(operator.truediv, 1, 0).exception(), ZeroDivisionError)
        pool.submit(time.sleep, 600)
    assert set(psutil.Process().children()) <= earlier


@pytest.mark.parametrize(
    ("work", "kind", "words"),
    [
        (os.abort, "crashed", "Abort"),
        (functools.partial(os._exit, 1), "killed", ""),
        (functools.partial(time.sleep, 600), "timed out", ""),
    ],
)
def test_a_lost_worker_says_why_and_is_replaced(work, kind, words):
    worker = Worker()
    first = worker.call(os.getpid)
    with pytest.raises(Lost, match=words or kind) as lost:
        worker.call(work, seconds=0.2 if kind == "timed out" else 60)
    assert lost.value.kind == kind and worker.call(os.getpid) != first
    worker.end()
