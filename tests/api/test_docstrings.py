"""Every public name has a numpydoc docstring, and its examples run."""

import doctest
import functools
import importlib
import inspect
import pkgutil
import re
import shutil
import socket
from pathlib import Path

import pytest
from matplotlib import pyplot

import sbmlosc
from sbmlosc.attractors._hopf import HopfPoint
from sbmlosc.base._interval import Estimate
from sbmlosc.base._result import Summarised
from sbmlosc.fitting._findings import FittedValue
from sbmlosc.fitting._likelihood import Likelihood
from sbmlosc.sbml.sources._examples import example_path

PINNED = (Path(__file__).parents[1] / "public_interface.txt").read_text()
MEMBERS = sorted(set(re.findall(r"^([A-Z]\w*)\.(\w+)", PINNED, re.M)))


def descendants(kind):
    for child in kind.__subclasses__():
        yield child
        yield from descendants(child)


def public_classes():
    for module in pkgutil.walk_packages(sbmlosc.__path__, "sbmlosc."):
        if module.name != "sbmlosc.__main__":
            importlib.import_module(module.name)
    kinds = [*descendants(Summarised), FittedValue, Likelihood, Estimate, HopfPoint, sbmlosc.Note]
    by_name = {kind.__name__: kind for kind in kinds}
    return {name: by_name[name] for name, _ in MEMBERS}


CLASSES = public_classes()


def member(kind, name):
    """The method or property, or None for a plain attribute."""
    value = inspect.getattr_static(CLASSES[kind], name, None)
    is_code = inspect.isfunction(value) or isinstance(value, property | functools.cached_property)
    return value if is_code else None


def public_objects():
    """Each once, however many classes share it."""
    found = {getattr(sbmlosc, name): name for name in sbmlosc.__all__}
    found |= {kind: name for name, kind in CLASSES.items()}
    for kind, name in MEMBERS:
        if value := member(kind, name):
            found.setdefault(value, f"{kind}.{name}")
    return {name: value for value, name in found.items()}


PUBLIC = public_objects()
CALLABLE = [name for name, value in PUBLIC.items() if callable(value)]
FUNCTIONS = [name for name, value in PUBLIC.items() if inspect.isfunction(value)]


def section(value, title):
    # Not inspect.getdoc, which would let a class pass on its parent's docstring.
    text = inspect.cleandoc(value.__doc__ or "")
    found = re.search(rf"^{title}\n-+\n(.*?)(?=^\w[\w ]*\n-+\n|\Z)", text, re.S | re.M)
    return found[1] if found else ""


def described(value, title):
    """The names in a section that have a description under them."""
    entries = re.findall(r"^([\w*][\w*, ]*?)(?: : .*)?\n +\S", section(value, title), re.M)
    return {name.strip("* ") for entry in entries for name in entry.split(",")}


@pytest.mark.parametrize("name", PUBLIC)
def test_has_a_docstring(name):
    assert (PUBLIC[name].__doc__ or "").strip()


@pytest.mark.parametrize("name", FUNCTIONS)
def test_parameters_and_result_are_described(name):
    function = PUBLIC[name]
    parameters = set(inspect.signature(function).parameters) - {"self"}
    assert described(function, "Parameters") == parameters
    assert section(function, "Returns")


@pytest.mark.parametrize("name", CLASSES)
def test_attributes_and_plot_options_are_described(name):
    kind = CLASSES[name]
    plain = {each for owner, each in MEMBERS if owner == name and not member(owner, each)}
    assert plain - described(kind, "Attributes") == set()
    if hasattr(kind, "plot"):
        _self, _ax, *options = inspect.signature(kind._draw).parameters
        notes = section(kind, "Notes")
        assert [each for each in ["plot", *options] if f"`{each}`" not in notes] == []


@pytest.fixture
def offline(tmp_path, monkeypatch):
    """An empty working folder, with BioModels at an unused loopback port."""
    monkeypatch.chdir(tmp_path)
    with socket.socket() as unused:
        unused.bind(("127.0.0.1", 0))
        monkeypatch.setenv("SBMLOSC_BIOMODELS_URL", f"http://127.0.0.1:{unused.getsockname()[1]}")
        yield
    pyplot.close("all")


@pytest.mark.slow
@pytest.mark.usefixtures("offline")
@pytest.mark.parametrize("name", CALLABLE)
def test_examples_run(name, tmp_path, monkeypatch):
    text = section(PUBLIC[name], "Examples")
    # An entry that an example names gets a stand-in, in a cache of the test's own.
    for entry in re.findall(r"BIOMD\d{10}", text):
        monkeypatch.setenv("SBMLOSC_CACHE", str(tmp_path))
        (tmp_path / "biomodels").mkdir(exist_ok=True)
        shutil.copyfile(example_path("repressilator"), tmp_path / f"biomodels/{entry}.xml")
    test = doctest.DocTestParser().get_doctest(text, {"sbmlosc": sbmlosc}, name, None, 0)
    assert test.examples, "there is no example"
    report = []
    runner = doctest.DocTestRunner(verbose=False, optionflags=doctest.ELLIPSIS)
    assert not runner.run(test, out=report.append).failed, "".join(report)
