"""Arithmetic on the means, typed as text. It is parsed, and never run as Python."""

import ast
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mcmcse_dask.base.errors import InputError, unknown
from mcmcse_dask.results.result import MCSEResult

_LONGEST = 500  # characters, which also bounds how deep it nests
_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.Pow: operator.pow,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}
_FUNCTIONS = {"exp": np.exp, "log": np.log, "sqrt": np.sqrt}
_Value = Callable[[Any], Any]


def parse(text: str) -> tuple[str, ast.expr]:
    """The name and the syntax tree of "name=formula". A bare formula is its own name."""
    name, _, formula = text.rpartition("=")
    if len(formula) > _LONGEST:
        raise InputError(f"A formula may have {_LONGEST} characters at most.")
    try:
        return (name or formula).strip(), ast.parse(formula.strip(), mode="eval").body
    except (SyntaxError, ValueError, MemoryError):
        raise InputError(f"--transform must look like odds=p/(1-p), not {text!r}.") from None


def as_function(node: ast.expr, labels: Sequence[str]) -> _Value:
    """A function of the vector of means. A label that is no plain name goes in quotes."""
    match node:
        case ast.Constant(int() | float() as number):
            return lambda means: np.float64(number)
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            first, second = as_function(left, labels), as_function(right, labels)
            return lambda means: _OPERATORS[type(op)](first(means), second(means))
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            inner = as_function(operand, labels)
            return lambda means: _OPERATORS[type(sign)](inner(means))
        case ast.Call(ast.Name(function), [argument], []) if function in _FUNCTIONS:
            given = as_function(argument, labels)
            return lambda means: _FUNCTIONS[function](given(means))
    label = str(node.value) if isinstance(node, ast.Constant) else ast.unparse(node)
    if label not in labels:
        raise unknown("parameter in --transform", label, labels)
    return operator.itemgetter(list(labels).index(label))


def applied(fit: MCSEResult, texts: Sequence[str]) -> MCSEResult:
    """The result for these formulas of the means of `fit`, by the delta method."""
    names, nodes = zip(*map(parse, texts), strict=True)
    values = [as_function(node, list(fit.est.parameter.values)) for node in nodes]
    return fit.transform(lambda means: [value(means) for value in values], names)
