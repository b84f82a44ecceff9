"""Arithmetic on numbers and variables, as in 'r/2'."""

import ast
import math
import operator
from collections.abc import Callable, Mapping

from .lines import Line, number

_OPERATORS: dict[type, Callable[..., float]] = {
    ast.Add: operator.add,
    ast.Sub: operator.sub,
    ast.Mult: operator.mul,
    ast.Div: operator.truediv,
    ast.USub: operator.neg,
    ast.UAdd: operator.pos,
}


def _value(node: ast.expr, variables: Mapping[str, float]) -> float:
    match node:
        case ast.Constant(value=int() | float() as value):
            return float(value)
        case ast.Name(id=name):
            return variables[name]
        case ast.UnaryOp(op=sign, operand=operand):
            return _OPERATORS[type(sign)](_value(operand, variables))
        case ast.BinOp(left=left, op=sign, right=right):
            return _OPERATORS[type(sign)](_value(left, variables), _value(right, variables))
    raise ValueError(node)


def evaluate(text: str, line: Line, variables: Mapping[str, float]) -> float:
    value = number(text.strip())
    try:
        if value is None and len(text) < 200:
            value = _value(ast.parse(text.strip().lower(), mode="eval").body, variables)
    except (SyntaxError, ValueError, KeyError, ArithmeticError):
        value = None
    if value is None or not math.isfinite(value):
        raise line.error(f"{text[:30]!r} is not a number, nor made of variables with one value each and + - * /.")
    return value
