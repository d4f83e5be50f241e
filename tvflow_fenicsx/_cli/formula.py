"""Evaluate a formula in x, y and z. It is arithmetic only: nothing in it is run as Python."""

import ast
import functools
from collections.abc import Callable
from typing import Any

import numpy as np

from .arguments import UsageError

_OPERATORS: dict[type, Callable[..., Any]] = {
    ast.Add: np.add,
    ast.Sub: np.subtract,
    ast.Mult: np.multiply,
    ast.Div: np.divide,
    ast.Mod: np.mod,
    ast.Pow: np.power,
    ast.USub: np.negative,
    ast.UAdd: np.positive,
    ast.Lt: np.less,
    ast.LtE: np.less_equal,
    ast.Gt: np.greater,
    ast.GtE: np.greater_equal,
    ast.And: np.logical_and,
    ast.Or: np.logical_or,
    ast.Not: np.logical_not,
}
_NAMED_AS_IN_NUMPY = ("abs", "cos", "exp", "floor", "hypot", "log", "sign", "sin", "sqrt", "tan", "tanh")
_FUNCTIONS = {name: getattr(np, name) for name in _NAMED_AS_IN_NUMPY}
_FUNCTIONS |= {"atan2": np.arctan2, "max": np.maximum, "min": np.minimum}
_NUDGE = 1e-6  # of the way from a corner to the centre of its cell


def evaluate(option: str, formula: str, points: np.ndarray) -> np.ndarray:
    """The values at points whose last axis has three coordinates. True counts as 1."""
    names = dict(zip("xyz", np.moveaxis(points, -1, 0), strict=True)) | {"pi": np.pi}
    try:
        with np.errstate(all="ignore"):
            result = _value(ast.parse(formula.strip().replace("^", "**"), mode="eval").body, names)
    except UsageError as error:
        raise UsageError(f"{option} {error}") from None
    except (SyntaxError, ValueError, RecursionError):
        raise UsageError(f"{option} {formula!r} is not a formula") from None
    values = np.broadcast_to(result, points.shape[:-1])
    if not np.isfinite(values).all():
        place = ", ".join(f"{x:.6g}" for x in points[~np.isfinite(values)][0])
        raise ValueError(f"{option} {formula!r} is NaN or infinite at ({place})")
    return values.copy()


def evaluate_within(option: str, formula: str, corners: np.ndarray) -> np.ndarray:
    """The limits from inside each cell, at points on the axes (cell, corner, coordinate).

    So a formula that jumps along facets keeps its jump.
    """
    inward = _NUDGE * (corners.mean(axis=1, keepdims=True) - corners)
    at, near, further = (evaluate(option, formula, corners + steps * inward) for steps in range(3))
    return np.where(np.abs(near - at) > 1e3 * np.abs(further - near), 2 * near - further, at)


def is_formula(text: str) -> bool:
    """Whether `evaluate` can read it."""
    try:
        evaluate("", text, np.empty((0, 3)))
    except UsageError:
        return False
    return True


def _value(node: ast.expr, names: dict[str, Any]) -> np.ndarray:
    def of(*nodes: ast.expr) -> list[np.ndarray]:
        return [_value(child, names) for child in nodes]

    result: Any
    match node:
        case ast.Constant(value=int() | float() as number):
            result = float(str(number + 0))  # by its text, so that too large a number is infinite
        case ast.Name(id=name) if name in names:
            result = names[name]
        case ast.UnaryOp(op=op, operand=operand) if type(op) in _OPERATORS:
            result = _OPERATORS[type(op)](*of(operand))
        case ast.BinOp(left=left, op=op, right=right) if type(op) in _OPERATORS:
            result = _OPERATORS[type(op)](*of(left, right))
        case ast.BoolOp(op=op, values=operands):
            result = functools.reduce(_OPERATORS[type(op)], of(*operands))
        case ast.Compare(left=left, ops=ops, comparators=rest) if all(type(op) in _OPERATORS for op in ops):
            terms = of(left, *rest)
            tests = (_OPERATORS[type(op)](*terms[index : index + 2]) for index, op in enumerate(ops))
            result = functools.reduce(np.logical_and, tests)
        case ast.Call(func=ast.Name(id=name), args=arguments, keywords=[]) if (
            name in _FUNCTIONS and len(arguments) == _FUNCTIONS[name].nin
        ):
            result = _FUNCTIONS[name](*of(*arguments))
        case _:
            raise UsageError(
                f"cannot hold {ast.unparse(node)!r}; use x, y, z, pi, numbers, + - * / ^ %, "
                f"< <= > >=, and, or, not, and the functions {', '.join(sorted(_FUNCTIONS))}"
            )
    return np.asarray(result, dtype=np.float64)
