"""libsbml's syntax trees as sympy expressions, with function definitions expanded."""

import math
from collections.abc import Mapping, Sequence
from typing import TypeVar

import libsbml
from sympy import Expr, S, Symbol

from sbmlosc.base._errors import ReadError, UnsupportedError, suggestion
from sbmlosc.model._functions import OPERATORS, Delayed, number
from sbmlosc.model._network import TIME

# Both count a formula with its function calls expanded.
MAX_DEPTH = 150
MAX_TERMS = 200_000

_AVOGADRO = 6.02214179e23  # The value that SBML Level 3 fixes.
_CONSTANTS = {
    libsbml.AST_CONSTANT_E: number(math.e),
    libsbml.AST_CONSTANT_PI: number(math.pi),
    libsbml.AST_CONSTANT_TRUE: S.One,
    libsbml.AST_CONSTANT_FALSE: S.Zero,
    libsbml.AST_NAME_AVOGADRO: number(_AVOGADRO),
    libsbml.AST_NAME_TIME: TIME,
}
_OPERATOR_NAMES = {
    getattr(libsbml, constant): name
    for name in OPERATORS
    for family in ("", "FUNCTION_", "LOGICAL_", "RELATIONAL_")
    if hasattr(libsbml, constant := f"AST_{family}{name.upper()}")
} | {libsbml.AST_FUNCTION_RATE_OF: "rateOf", libsbml.AST_FUNCTION_DELAY: "delay"}

T = TypeVar("T")
_Extent = tuple[int, int]  # terms, depth


def rate_of(name: str) -> Symbol:
    return Symbol(f"rateOf({name})")


class Translator:
    """Translates the formulas of one model, and collects the ids whose rates they ask for."""

    def __init__(self, model: libsbml.Model, ids: set[str]) -> None:
        self.rates_asked: dict[str, None] = {}
        self.has_delay = False
        self._ids = ids
        self._definitions = {each.getId(): each for each in model.getListOfFunctionDefinitions()}
        self._extents: dict[tuple[str, tuple[_Extent, ...]], _Extent] = {}
        self._where = ""

    def __call__(
        self, node: libsbml.ASTNode, where: str, local: Mapping[str, Expr] | None = None
    ) -> Expr:
        self._where = where
        self._measure(node, {}, 0)
        return self._build(node, local or {})

    def _too_large(self) -> UnsupportedError:
        return UnsupportedError(
            f"The formula of {self._where} is nested more than {MAX_DEPTH} deep, has more than "
            f"{MAX_TERMS:,} terms once its functions are expanded, or calls a function in a circle."
        )

    def _body(self, name: str, args: Sequence[T]) -> tuple[libsbml.ASTNode, dict[str, T]]:
        """Of the function that is called, and `args` by the names of its parameters."""
        definition = self._definitions.get(name)
        calls = f"The formula of {self._where} calls {name}"
        if definition is None or definition.getBody() is None:
            raise ReadError(f"{calls}, which the model does not define.")
        # Some tools mark a function as a random draw in an annotation, and give it a dummy body.
        if "sbml.org/annotations/distribution" in (definition.getAnnotationString() or ""):
            raise UnsupportedError(
                f"{calls}, which is annotated as a random distribution. Random functions are not "
                "supported."
            )
        names = [definition.getArgument(k).getName() for k in range(definition.getNumArguments())]
        if len(names) != len(args):
            raise ReadError(f"{calls} with {len(args)} arguments; it takes {len(names)}.")
        return definition.getBody(), dict(zip(names, args, strict=True))

    def _measure(self, node: libsbml.ASTNode, bound: Mapping[str, _Extent], level: int) -> _Extent:
        """The size that a formula will have, found without expanding it."""
        kind = node.getType()
        if kind != libsbml.AST_FUNCTION and kind not in _OPERATOR_NAMES:
            return bound.get(node.getName(), (1, 0)) if kind == libsbml.AST_NAME else (1, 0)
        if level > MAX_DEPTH:
            raise self._too_large()
        args = tuple(self._measure(arg, bound, level + 1) for arg in _operands(node))
        terms = 1 + sum(size for size, _ in args)
        depth = 1 + max((deep for _, deep in args), default=0)
        if kind == libsbml.AST_FUNCTION:
            if (call := (node.getName(), args)) not in self._extents:
                self._extents[call] = self._measure(*self._body(*call), level + 1)
            body_terms, depth = self._extents[call]
            terms += body_terms
        if terms > MAX_TERMS or depth > MAX_DEPTH:
            raise self._too_large()
        return terms, depth

    def _build(self, node: libsbml.ASTNode, scope: Mapping[str, Expr]) -> Expr:
        kind = node.getType()
        if kind == libsbml.AST_NAME:
            if (name := node.getName()) in scope:
                return scope[name]
            if name not in self._ids:
                raise ReadError(
                    f"The formula of {self._where} uses {name!r}, which the model does not define. "
                    + suggestion(name, sorted(self._ids))
                )
            return Symbol(name)
        if kind in _CONSTANTS:
            return _CONSTANTS[kind]
        if node.isNumber():
            return _number(node)
        if kind != libsbml.AST_FUNCTION and kind not in _OPERATOR_NAMES:
            what = node.getName() or "an unknown operator"
            raise UnsupportedError(f"The formula of {self._where} uses {what}: not supported.")
        args = [self._build(arg, scope) for arg in _operands(node)]
        if kind == libsbml.AST_FUNCTION:
            return self._build(*self._body(node.getName(), args))
        if (name := _OPERATOR_NAMES[kind]) == "rateOf":
            if len(args) != 1 or not args[0].is_Symbol or args[0] == TIME:
                raise ReadError(f"In the formula of {self._where}, rateOf must be given one id.")
            self.rates_asked[args[0].name] = None
            return rate_of(args[0].name)
        if name == "delay" and len(args) == 2:
            self.has_delay = True
            return Delayed(*args)
        try:
            return OPERATORS[name](*args)
        except (TypeError, KeyError):
            raise ReadError(
                f"In the formula of {self._where}, {name} cannot take {len(args)} arguments."
            ) from None


def _number(node: libsbml.ASTNode) -> Expr:
    if node.getType() == libsbml.AST_REAL_E and math.isfinite(node.getMantissa()):
        # libsbml multiplies by a power of ten, which can miss the nearest float.
        digits, _, shift = repr(node.getMantissa()).partition("e")
        return number(float(f"{digits}e{int(shift or 0) + node.getExponent()}"))
    return number(node.getValue())


def _operands(node: libsbml.ASTNode) -> list[libsbml.ASTNode]:
    """A node's children, with long sums, products and else-chains laid flat."""
    kind = node.getType()

    def children(parent: libsbml.ASTNode) -> list[libsbml.ASTNode]:
        return [parent.getChild(i) for i in range(parent.getNumChildren())]

    if kind in (libsbml.AST_PLUS, libsbml.AST_TIMES):
        operands, waiting = [], [node]
        while waiting:
            each = waiting.pop()
            if each.getType() == kind:
                waiting.extend(reversed(children(each)))
            else:
                operands.append(each)
        return operands
    operands = children(node)
    while node.isPiecewise() and len(operands) % 2 and operands[-1].isPiecewise():
        operands.extend(children(operands.pop()))
    return operands
