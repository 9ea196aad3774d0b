"""The disk cache of compiled code."""

import os
import shutil
from pathlib import Path

import pytest
from models import python

import sbmlosc
from sbmlosc.codegen import _cache
from sbmlosc.codegen._kernels import kernel

DECAY = """
import sbmlosc
from sbmlosc.codegen._compile import statistics
from sbmlosc.odes._right_hand_side import Ode
print(Ode(sbmlosc.load("birth-death")._system)(0.0, [3.0])[0], statistics["compiled"])
"""


@pytest.mark.slow
def test_cache_survives_races_damage_and_being_unwritable(tmp_path):
    racers = [python(DECAY, tmp_path, wait=False) for _ in range(2)]
    (value,) = {each.communicate()[0].split()[0] for each in racers}
    assert python(DECAY, tmp_path).split() == [value, "0"]
    (entry,) = (tmp_path / "code").iterdir()
    # What a kill during a write, and a bad disk, leave behind.
    (entry.parent / ".partial-1").write_bytes(entry.read_bytes()[:100])
    entry.write_bytes(entry.read_bytes()[:-50] + bytes(50))
    assert python(DECAY, tmp_path).split() == [value, "1"]
    assert python(DECAY, entry / "cannot" / "exist").split() == [value, "1"]


def test_cache_drops_what_was_unused_longest(tmp_path, monkeypatch):
    monkeypatch.setattr(_cache, "MAX_BYTES", 250)
    for age, name in enumerate("abcd"):
        (tmp_path / name).write_bytes(bytes(100))
        os.utime(tmp_path / name, (1000 - age, 1000 - age))
    _cache._trim(tmp_path)
    assert sorted(each.name for each in tmp_path.iterdir()) == ["a", "b"]


@pytest.mark.parametrize("change", ["edit", "move", "remove", "add"])
def test_any_change_of_the_source_changes_the_key(change, tmp_path):
    root = shutil.copytree(Path(sbmlosc.__file__).parent, tmp_path / "copy")
    before, file = _cache.source_digest(root), root / "codegen/_vector.py"
    assert before == _cache.source_digest()
    {
        "edit": lambda: file.write_bytes(file.read_bytes().replace(b"fadd", b"fsub")),
        "move": lambda: file.rename(root / "odes/_vector.py"),
        "remove": file.unlink,
        "add": lambda: (root / "_new.py").touch(),
    }[change]()
    assert _cache.source_digest(root) not in (before, None)


def test_nothing_is_cached_without_the_source_or_after_it_changed(tmp_path):
    assert _cache.source_digest(tmp_path) is None
    edited = "from sbmlosc.codegen import _cache; _cache.source_digest = lambda: 'edited'"
    assert python(edited + DECAY, tmp_path).split()[1] != "0" and not list(tmp_path.iterdir())


def test_without_numbas_private_attributes_its_public_cache_is_used(monkeypatch):
    monkeypatch.delattr(_cache.compiler.CompileResult, "_reduce")
    doubled = kernel(lambda x: 2 * x)
    assert doubled.stats.cache_path is not None
    assert _cache.keep_on_disk(doubled, "doubled") is False
