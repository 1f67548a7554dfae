"""Arithmetic on the means, typed on a command line. It is parsed, and never run as Python."""

import ast
import operator
from collections.abc import Callable, Sequence
from typing import Any

import numpy as np

from mcmcse_dask import InputError, MCSEResult
from mcmcse_dask.frontend import unknown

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
    """From "name=formula", or a formula that is its own name."""
    name, _, formula = text.rpartition("=")
    if len(formula) > _LONGEST:
        raise InputError(f"A formula may have {_LONGEST} characters at most.")
    try:
        return (name or formula).strip(), ast.parse(formula.strip(), mode="eval").body
    except (SyntaxError, ValueError, MemoryError):
        raise InputError(f"--transform must look like odds=p/(1-p), not {text!r}.") from None


def compiled(node: ast.expr, labels: Sequence[str]) -> _Value:
    """A function of the vector of means. A label that is no plain name goes in quotes."""
    match node:
        case ast.Constant(int() | float() as number):
            return lambda means: np.float64(number)
        case ast.BinOp(left, op, right) if type(op) in _OPERATORS:
            first, second = compiled(left, labels), compiled(right, labels)
            return lambda means: _OPERATORS[type(op)](first(means), second(means))
        case ast.UnaryOp(sign, operand) if type(sign) in _OPERATORS:
            inner = compiled(operand, labels)
            return lambda means: _OPERATORS[type(sign)](inner(means))
        case ast.Call(ast.Name(function), [argument], []) if function in _FUNCTIONS:
            given = compiled(argument, labels)
            return lambda means: _FUNCTIONS[function](given(means))
    label = str(node.value) if isinstance(node, ast.Constant) else ast.unparse(node)
    if label not in labels:
        raise unknown("parameter in --transform", label, labels)
    return operator.itemgetter(list(labels).index(label))


def applied(fit: MCSEResult, texts: Sequence[str]) -> MCSEResult:
    names, nodes = zip(*map(parse, texts), strict=True)
    values = [compiled(node, list(fit.est.parameter.values)) for node in nodes]
    return fit.transform(lambda means: [value(means) for value in values], names)
