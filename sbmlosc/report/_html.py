"""HTML pages from the templates. Every value is escaped, so a model's names stay text."""

import functools
from typing import Any

import jinja2

from sbmlosc.base._result import shown


@functools.cache
def _environment() -> jinja2.Environment:
    environment = jinja2.Environment(
        loader=jinja2.PackageLoader("sbmlosc.report"),
        autoescape=True,
        undefined=jinja2.StrictUndefined,
        trim_blocks=True,
        lstrip_blocks=True,
    )
    environment.filters["shown"] = shown
    return environment


def render(template: str, **values: Any) -> str:
    return _environment().get_template(template).render(**values)
