"""Bounds an expression over boxes, by interval arithmetic (Moore, 1966).

No sampling can show that a test fails everywhere in a cell, but such bounds can. They may be wider than the true range.
"""

import ast
import functools
from collections.abc import Callable

import numpy as np

from asmr.fem.problem.expressions import CONSTANTS, FUNCTIONS
from asmr.meshes.fitting.level_set import Interval

_ANY: Interval = (np.array(-np.inf), np.array(np.inf))
UNDEFINED_BELOW_ZERO = ("log", "ln", "log10", "log2", "sqrt")
# The functions of one argument that never fall, each with its domain.
_RISING = {
    **dict.fromkeys(["atan", "arctan", "sinh", "tanh", "exp", "sign", "floor", "ceil"], (-np.inf, np.inf)),
    **dict.fromkeys(UNDEFINED_BELOW_ZERO, (0, np.inf)),
    **dict.fromkeys(["asin", "arcsin"], (-1, 1)),
}


def bounds(node: ast.expr, boxes: Interval) -> Interval:
    """Return bounds on a syntax tree in each of the boxes (n_boxes, dim), for all times. A test is 0 or 1.

    They cover the points at which all of its parts are defined.
    """
    with np.errstate(all="ignore"):
        low, high = _bounds(node, boxes)
    shape = boxes[0].shape[:-1]
    return np.broadcast_to(low, shape), np.broadcast_to(high, shape)


def may_be_negative(node: ast.expr, boxes: Interval) -> np.ndarray:
    return bounds(node, boxes)[0] < 0


def may_change(node: ast.expr, boxes: Interval) -> np.ndarray:
    """Tell for each box whether a piecewise constant syntax tree may take more than one value in it."""
    low, high = bounds(node, boxes)
    may_differ = low != high
    for part in ast.walk(node):
        match part:
            case ast.Call(func=ast.Name(id=name), args=[term]) if name in UNDEFINED_BELOW_ZERO:
                may_differ = may_differ | may_be_negative(term, boxes)
    return may_differ


def _bounds(node: ast.expr, boxes: Interval) -> Interval:
    low, high = _bounds_or_nan(node, boxes)
    return np.where(np.isnan(low), -np.inf, low), np.where(np.isnan(high), np.inf, high)


def _bounds_or_nan(node: ast.expr, boxes: Interval) -> Interval:
    match node:
        case ast.Constant(value=int() | float() as value):
            return _exactly(value)
        case ast.Name(id=name) if name in CONSTANTS:
            return _exactly(CONSTANTS[name])
        case ast.Name(id="x" | "y" | "z" as name):
            axis = "xyz".index(name)
            return boxes[0][..., axis], boxes[1][..., axis]
        case ast.UnaryOp(op=op, operand=operand):
            return _UNARY_OPERATORS[type(op)](_bounds(operand, boxes))
        case ast.BinOp(left=left, op=ast.Mult(), right=right) if ast.dump(left) == ast.dump(right):
            return _power(_bounds(left, boxes), _exactly(2))
        case ast.BinOp(left=left, op=op, right=right):
            return _BINARY_OPERATORS[type(op)](_bounds(left, boxes), _bounds(right, boxes))
        case ast.BoolOp(op=op, values=operands):
            truths = [_truth(_bounds(operand, boxes)) for operand in operands]
            return functools.reduce(_minimum if isinstance(op, ast.And) else _maximum, truths)
        case ast.Compare(left=left, ops=ops, comparators=rest):
            terms = [_bounds(term, boxes) for term in (left, *rest)]
            return functools.reduce(_minimum, map(_compare, ops, terms, terms[1:]))
        case ast.Call(func=ast.Name(id=name), args=operands):
            return _call(name, [_bounds(operand, boxes) for operand in operands])
    return _ANY


def _call(name: str, arguments: list[Interval]) -> Interval:
    if name in _RISING:
        function = FUNCTIONS[name][0]
        low, high = arguments[0]
        return function(low.clip(*_RISING[name])), function(high.clip(*_RISING[name]))
    return _OTHER_FUNCTIONS[name](*arguments)


def _exactly(value: float) -> Interval:
    return np.array(float(value)), np.array(float(value))


def _hull(*values: np.ndarray) -> Interval:
    return functools.reduce(np.minimum, values), functools.reduce(np.maximum, values)


def _unless(is_unbounded: np.ndarray, interval: Interval, otherwise: Interval = _ANY) -> Interval:
    return np.where(is_unbounded, otherwise[0], interval[0]), np.where(is_unbounded, otherwise[1], interval[1])


def _has_zero(a: Interval) -> np.ndarray:
    return (a[0] <= 0) & (a[1] >= 0)


def _negative(a: Interval) -> Interval:
    return -a[1], -a[0]


def _sum(a: Interval, b: Interval) -> Interval:
    return a[0] + b[0], a[1] + b[1]


def _difference(a: Interval, b: Interval) -> Interval:
    return _sum(a, _negative(b))


def _product(a: Interval, b: Interval) -> Interval:
    return _hull(*(np.where((p == 0) | (q == 0), 0, p * q) for p in a for q in b))  # so that 0 * infinity is 0


def _quotient(a: Interval, b: Interval) -> Interval:
    return _unless(_has_zero(b), _hull(*(p / q for p in a for q in b)))


def _remainder(a: Interval, b: Interval) -> Interval:
    return _difference(a, _product(b, _call("floor", [_quotient(a, b)])))


def _power(base: Interval, exponent: Interval) -> Interval:
    is_whole = (exponent[0] == exponent[1]) & (exponent[0] % 1 == 0)
    is_odd = is_whole & (exponent[0] % 2 == 1)
    # An odd power is monotonic on each side of zero. Any other is a power of |base|, wherever it is defined.
    has_pole = is_odd & (exponent[0] < 0) & _has_zero(base)
    may_change_sign = (base[0] < 0) & (exponent[0] != exponent[1])
    base = _unless(~is_odd, base, _absolute(base))
    return _unless(has_pole | may_change_sign, _hull(*(p**q for p in base for q in exponent)))


def _absolute(a: Interval) -> Interval:
    return np.maximum(np.maximum(a[0], -a[1]), 0), np.maximum(-a[0], a[1])


def _minimum(a: Interval, b: Interval) -> Interval:
    return np.minimum(a[0], b[0]), np.minimum(a[1], b[1])


def _maximum(a: Interval, b: Interval) -> Interval:
    return np.maximum(a[0], b[0]), np.maximum(a[1], b[1])


def _hypot(a: Interval, b: Interval) -> Interval:
    a, b = _absolute(a), _absolute(b)
    return np.hypot(a[0], b[0]), np.hypot(a[1], b[1])


def _has_angle(a: Interval, angle: float, period: float) -> np.ndarray:
    return np.ceil((a[0] - angle) / period) <= np.floor((a[1] - angle) / period)


def _cosine(a: Interval) -> Interval:
    low, high = _hull(np.cos(a[0]), np.cos(a[1]))
    return np.where(_has_angle(a, np.pi, 2 * np.pi), -1, low), np.where(_has_angle(a, 0, 2 * np.pi), 1, high)


def _arccosine(a: Interval) -> Interval:
    return _difference(_exactly(np.pi / 2), _call("asin", [a]))


def _polar_angle(y: Interval, x: Interval) -> Interval:
    crosses_branch_cut = _has_zero(y) & (x[0] <= 0)
    return _unless(
        crosses_branch_cut, _hull(*(np.arctan2(p, q) for p in y for q in x)), (-np.array(np.pi), np.array(np.pi))
    )


def _truth(a: Interval) -> Interval:
    """Return whether a value is surely not zero, and whether it is possibly not zero."""
    return 1.0 * ~_has_zero(a), 1.0 * ((a[0] != 0) | (a[1] != 0))


def _not(a: Interval) -> Interval:
    return _difference(_exactly(1), _truth(a))


def _compare(operator: ast.cmpop, left: Interval, right: Interval) -> Interval:
    low, high = _difference(left, right)
    match operator:
        case ast.Lt():
            return 1.0 * (high < 0), 1.0 * ~(low >= 0)
        case ast.Gt():
            return 1.0 * (low > 0), 1.0 * ~(high <= 0)
        case ast.NotEq():
            return _truth((low, high))
    opposite = {ast.LtE: ast.Gt, ast.GtE: ast.Lt, ast.Eq: ast.NotEq}[type(operator)]
    return _not(_compare(opposite(), left, right))


def _choice(test: Interval, then: Interval, otherwise: Interval) -> Interval:
    surely, possibly = _truth(test)
    return _unless(surely > 0, _unless(possibly > 0, otherwise, _hull(*then, *otherwise)), then)


_UNARY_OPERATORS: dict[type, Callable[[Interval], Interval]] = {
    ast.UAdd: lambda a: a,
    ast.USub: _negative,
    ast.Not: _not,
}
_BINARY_OPERATORS: dict[type, Callable[[Interval, Interval], Interval]] = {
    ast.Add: _sum,
    ast.Sub: _difference,
    ast.Mult: _product,
    ast.Div: _quotient,
    ast.Mod: _remainder,
    ast.Pow: _power,
}
_OTHER_FUNCTIONS: dict[str, Callable[..., Interval]] = {
    "abs": _absolute,
    "cos": _cosine,
    "sin": lambda a: _cosine(_difference(a, _exactly(np.pi / 2))),
    "tan": lambda a: _unless(_has_angle(a, np.pi / 2, np.pi), (np.tan(a[0]), np.tan(a[1]))),
    "cosh": lambda a: _hull(*np.cosh(_absolute(a))),
    "hypot": _hypot,
    "pow": _power,
    "where": _choice,
    **dict.fromkeys(["acos", "arccos"], _arccosine),
    **dict.fromkeys(["atan2", "arctan2"], _polar_angle),
    **dict.fromkeys(["min", "minimum"], _minimum),
    **dict.fromkeys(["max", "maximum"], _maximum),
}
