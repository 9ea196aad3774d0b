"""Builds the manual as a site: sphinx-build -W docs site"""

import importlib
import inspect
import pkgutil
from pathlib import Path

import sbmlosc
from sbmlosc.base._result import Summarised
from sbmlosc.fitting._findings import FittedValue
from sbmlosc.fitting._likelihood import Likelihood

project, release = "sbmlosc", sbmlosc.__version__
extensions = ["myst_parser", "sphinx.ext.autodoc", "numpydoc"]
html_theme, html_title = "furo", "sbmlosc"
myst_heading_anchors = 3
autodoc_typehints, autodoc_member_order = "none", "bysource"
add_module_names = False
numpydoc_show_class_members = False


def results(base=Summarised):
    for each in base.__subclasses__():
        if "Examples" in (each.__doc__ or "") and each is not sbmlosc.Model:
            yield each
        yield from results(each)


def write_reference(_):
    """A page with every public call and result, so that none can be forgotten."""
    for module in pkgutil.walk_packages(sbmlosc.__path__, "sbmlosc."):
        if not module.name.endswith("__main__"):
            importlib.import_module(module.name)
    public = {name: getattr(sbmlosc, name) for name in sbmlosc.__all__}
    calls = [name for name, each in public.items() if inspect.isfunction(each)]
    lines = ["Every call and result", "=====================", "", "Calls", "-----"]
    lines += [f"\n.. autofunction:: sbmlosc.{name}" for name in calls]
    lines += ["", "Models, notes and errors", "-" * 24]
    for name in sorted(public.keys() - calls, key=lambda name: ("Error" in name, name)):
        lines += [f"\n.. autoclass:: sbmlosc.{name}()", "   :members:"]
        lines += [f"   :exclude-members: {', '.join(calls)}"]
    lines += ["", "Results", "-------", "", "The calls make these, so you never import them."]
    for each in sorted({*results(), FittedValue, Likelihood}, key=lambda each: each.__name__):
        lines += [
            f"\n.. autoclass:: {each.__module__}.{each.__name__}()",
            "   :members:",
            "   :inherited-members:",
        ]
    (Path(__file__).parent / "reference.rst").write_text("\n".join(lines) + "\n", encoding="utf-8")


def setup(app):
    app.connect("builder-inited", write_reference)
