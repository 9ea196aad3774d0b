"""Equations as plain text and as LaTeX."""

import itertools
import re
from collections.abc import Callable, Sequence
from typing import Any, NamedTuple

import sympy
from sympy import Expr
from sympy.printing.latex import LatexPrinter, greek_letters_set
from sympy.printing.str import StrPrinter

_WIDTH = 96
_SUBSCRIPTED = re.compile(r"([A-Za-z]+)(?:_([A-Za-z0-9]+))?('*)")


class Section(NamedTuple):
    title: str
    lines: list[tuple[Expr, Expr]]
    remarks: Sequence[str] = ()


class Mean(sympy.Function):
    """The mean over the law of the counts."""

    @classmethod
    def eval(cls, value: Expr) -> Expr | None:
        return value if value.is_Number else None


class Slope(sympy.Function):
    """Slope(f, x, y, ...) is a derivative that stays as written."""

    @classmethod
    def eval(cls, value: Expr, *_: Expr) -> Expr | None:
        return value if value == 0 else None


class Speed(Slope):
    """The same for a function of time alone."""


class _Text(StrPrinter):
    def _print_Mean(self, mean: Mean) -> str:
        return f"<{self._print(mean.args[0])}>"

    def _print_Slope(self, slope: Slope) -> str:
        value, *by = map(self._print, slope.args)
        value = f"[{value}]" if slope.args[0].is_Mul or slope.args[0].is_Add else value
        order = f"^{len(by)}" if len(by) > 1 else ""
        below = " ".join(f"d{name}" for name in by)
        return f"d{order}{value}/{f'({below})' if order else below}"

    _print_Speed = _print_Slope


class _Latex(LatexPrinter):
    def _print_Mean(self, mean: Mean, exp: Any = None) -> str:
        return rf"\left\langle {self._print(mean.args[0])} \right\rangle"

    def _print_Slope(self, slope: Slope, exp: Any = None) -> str:
        value, *by = map(self._print, slope.args)
        order = f"^{{{len(by)}}}" if len(by) > 1 else ""
        below = r"\,".join(rf"\partial {name}" for name in by)
        if slope.args[0].is_Mul or slope.args[0].is_Add:
            return rf"\frac{{\partial{order}}}{{{below}}}\left[{value}\right]"
        return rf"\frac{{\partial{order} {value}}}{{{below}}}"

    def _print_Speed(self, speed: Speed, exp: Any = None) -> str:
        return rf"\frac{{d {self._print(speed.args[0])}}}{{d {self._print(speed.args[1])}}}"

    def _print_Symbol(self, symbol: sympy.Symbol, style: str = "plain") -> str:
        # sympy would read "Xdot" or "a__b" as markup.
        match = _SUBSCRIPTED.fullmatch(symbol.name)
        if not match:
            return rf"\mathit{{{_escaped(symbol.name)}}}"
        stem, index, primes = match.groups()
        greek = stem in greek_letters_set and stem != "omicron"
        stem = stem if len(stem) == 1 else rf"\{stem}" if greek else rf"\mathit{{{stem}}}"
        return stem + (f"_{{{index}}}" if index else "") + primes


def _escaped(text: str) -> str:
    return re.sub(r"([_%&#$])", r"\\\1", text).replace("–", "--").replace("ô", r"\^o")


def _rows(expr: Expr, show: Callable[[Expr], str], width: int, times: str) -> list[str]:
    """A sum, broken between its terms."""
    rows = [""]
    for term in expr.as_ordered_terms():
        negative = term.could_extract_minus_sign()
        weight, rest = (-term if negative else term).as_independent(Slope, Mean, as_Add=False)
        # A derivative or a mean reads best after its whole coefficient.
        factors = [each for each in (weight, rest) if each != 1] or [weight]
        text = times.join(f"({show(each)})" if each.is_Add else show(each) for each in factors)
        if rows[-1] and len(rows[-1]) + len(text) > width:
            rows.append("")
        first = rows == [""]
        rows[-1] += ("-" * negative if first else " - " if negative else " + ") + text
    return rows


def as_text(section: Section) -> str:
    def show(expr: Expr) -> str:
        return _Text({"full_prec": False}).doprint(expr).replace("**", "^")

    lines = [section.title]
    for (left, right), remark in itertools.zip_longest(section.lines, section.remarks):
        opening = f"  {show(left)} = "
        rows = _rows(right, show, _WIDTH - len(opening), " ")
        body = ("\n" + " " * (len(opening) - 3)).join(rows)
        lines.append(opening + body + (f"    [{remark}]" if remark else ""))
    return "\n".join(lines)


def as_latex(section: Section) -> str:
    show, lines = _Latex().doprint, []
    for (left, right), remark in itertools.zip_longest(section.lines, section.remarks):
        body = " \\\\\n  &\\quad".join(_rows(right, show, 2 * _WIDTH, r"\,"))
        text = _escaped(remark or "").replace("→", r"$\to$")
        lines.append(f"  {show(left)} &= {body}" + (rf" && \text{{{text}}}" if text else ""))
    body = " \\\\\n".join(lines)
    return f"\\paragraph{{{_escaped(section.title)}}}\n\\begin{{align*}}\n{body}\n\\end{{align*}}"
