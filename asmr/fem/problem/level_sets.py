"""Finds the smooth level sets on which a piecewise constant expression can jump.

`max(abs(x), abs(y)) < 1` has a border with corners, but it lies on four planes. So each side of a comparison is split
into its smooth *branches*, and each equation is then solved as far as is easy, since a plane is cheapest to fit.
"""

import ast
import itertools
import math
from collections.abc import Iterator
from functools import partial

import numpy as np

from asmr import limits
from asmr.fem.problem import intervals
from asmr.fem.problem.expressions import Expression, depends_on, operands, replaced
from asmr.meshes.fitting.level_set import FittingError, Interval, LevelSet

_HUGE = 1e100  # stands in for a value that is not finite
_SIGNIFICANT_DIGITS = 12  # to which two levels must agree to be the same

# The equation that a syntax tree has a value.
_Level = tuple[ast.expr, float]


def is_piecewise_constant(node: ast.expr) -> bool:
    """Tell whether all variables of a syntax tree are inside comparisons, or inside sign, floor or ceil."""
    match node:
        case ast.Compare() | ast.Call(func=ast.Name(id="sign" | "floor" | "ceil")):
            return True
        case ast.Name():
            return not depends_on(node, "xyzt")
    return all(map(is_piecewise_constant, operands(node)))


def level_sets(tree: ast.expr, domain: Interval) -> list[LevelSet]:
    """Return level sets whose zeros hold all jumps of a syntax tree in the box `domain`, planes first.

    An equality such as x == 0 has none: it holds on no volume, and on the boundary it selects whole faces.

    Raises:
        FittingError: If there are more than the limit.
    """
    analysis = _Analysis(domain)
    distinct: dict[tuple[str, str], _Level] = {}
    for node, level in analysis.equations(tree):
        distinct.setdefault((ast.dump(node), f"{level + 0.0:.{_SIGNIFICANT_DIGITS}g}"), (node, level))
        _check_count(len(distinct))
    found = [_level_set(node, level) for node, level in distinct.values()]
    return sorted(found, key=lambda level_set: not level_set.is_affine)


class _Analysis:
    """Takes expressions apart. It needs the domain's bounding box for those with endless jumps, such as floor(x)."""

    def __init__(self, domain: Interval) -> None:
        self._domain = domain

    def equations(self, node: ast.expr) -> Iterator[_Level]:
        """Yield the equations of all jumps in a syntax tree."""
        for operand in operands(node):
            yield from self.equations(operand)
        for term, levels in self._own_jumps(node):
            if not is_piecewise_constant(term) and not depends_on(term, "t"):
                for branch, level in itertools.product(self._branches(term), levels):
                    yield from self._solved(branch, level)

    def _own_jumps(self, node: ast.expr) -> Iterator[tuple[ast.expr, list[float]]]:
        """Yield each term at some of whose values the node itself jumps, with those values."""
        match node:
            case ast.Compare(left=first, ops=comparisons, comparators=rest):
                for comparison, left, right in zip(comparisons, [first, *rest], rest):
                    if not isinstance(comparison, ast.Eq | ast.NotEq):
                        yield ast.BinOp(left, ast.Sub(), right), [0.0]
            case ast.Call(func=ast.Name(id="sign"), args=[term]):
                yield term, [0.0]
            case ast.Call(func=ast.Name(id=name), args=[term]) if name in intervals.UNDEFINED_BELOW_ZERO:
                if intervals.may_be_negative(term, self._domain):
                    yield term, [0.0]  # beyond it, every comparison fails
            case ast.Call(func=ast.Name(id="floor" | "ceil"), args=[term]) if not depends_on(term, "t"):
                yield term, self._periodic_values(term, 0, 1)
            case ast.BinOp(left=left, op=ast.Mod(), right=right) if not is_piecewise_constant(node):
                yield from self._own_jumps(whole_quotient(left, right))

    def _periodic_values(self, node: ast.expr, offset: float, period: float) -> list[float]:
        """Return the values offset + k period, for whole k, that a syntax tree may take in the domain."""
        low, high = ((float(bound) - offset) / period for bound in intervals.bounds(node, self._domain))
        _check_count(high - low)
        return [offset + k * period for k in range(math.ceil(low), math.floor(high) + 1)]

    def _branches(self, node: ast.expr) -> list[ast.expr]:
        """Return smooth syntax trees, of which one equals the node at each point."""
        if not depends_on(node, "xyz") or isinstance(node, ast.Name):
            return [node]
        match node:
            case ast.Compare() | ast.BoolOp() | ast.UnaryOp(op=ast.Not()):
                return [ast.Constant(0), ast.Constant(1)]
            case ast.Call(func=ast.Name(id="sign" | "floor" | "ceil")):
                return [ast.Constant(value) for value in self._periodic_values(node, 0, 1)]
            case ast.BinOp(left=left, op=ast.Mod(), right=right):
                return self._branches(
                    ast.BinOp(left, ast.Sub(), ast.BinOp(right, ast.Mult(), whole_quotient(left, right)))
                )
            case ast.Call(func=ast.Name(id="abs"), args=[term]):
                branches = self._branches(term)
                _check_count(2 * len(branches))
                return [*branches, *(ast.UnaryOp(ast.USub(), branch) for branch in branches)]
            case ast.Call(func=ast.Name(id="min" | "max" | "minimum" | "maximum" | "where"), args=[*_, one, other]):
                return self._branches(one) + self._branches(other)
        choices = [self._branches(operand) for operand in operands(node)]
        _check_count(math.prod(map(len, choices)))
        return [_with_operands(node, list(chosen)) for chosen in itertools.product(*choices)]

    def _solved(self, node: ast.expr, level: float) -> Iterator[_Level]:
        """Yield equations in the node's operands that hold wherever the node passes that level, or else its own."""
        if not depends_on(node, "xyz") or not math.isfinite(level):
            return
        with np.errstate(all="ignore"):
            simpler = self._inverted(node, np.float64(level))
        if simpler is None:
            yield node, level
        for operand, operand_level in simpler or ():
            yield from self._solved(operand, float(operand_level))

    def _inverted(self, node: ast.expr, level: np.float64) -> list[_Level] | None:
        """Undo the node's outermost operation, or return None. A level that cannot be reached comes out as NaN."""
        match node:
            case ast.UnaryOp(op=sign, operand=term):
                return [(term, -level if isinstance(sign, ast.USub) else level)]
            case ast.BinOp(left=left, op=operator, right=right):
                return _inverted_operator(left, operator, right, level)
            case ast.Call(func=ast.Name(id="pow"), args=[base, exponent]):
                return _inverted_operator(base, ast.Pow(), exponent, level)
            case ast.Call(func=ast.Name(id="sqrt"), args=[term]):
                return [(term, level**2)] if level >= 0 else []
            case ast.Call(func=ast.Name(id="exp"), args=[term]):
                return [(term, np.log(level))]
            case ast.Call(func=ast.Name(id="log" | "ln"), args=[term]):
                return [(term, np.exp(level))]
            case ast.Call(func=ast.Name(id="sin" | "cos" as name), args=[term]):
                peak = math.pi / 2 if name == "sin" else 0
                angles = [peak - math.acos(level), peak + math.acos(level)] if abs(level) < 1 else []
                return [(term, value) for angle in angles for value in self._periodic_values(term, angle, 2 * math.pi)]
            case ast.Call(func=ast.Name(id="atan2" | "arctan2"), args=[y, x]):
                y_part = ast.BinOp(ast.Constant(math.cos(level)), ast.Mult(), y)
                x_part = ast.BinOp(ast.Constant(math.sin(level)), ast.Mult(), x)
                return [(ast.BinOp(y_part, ast.Sub(), x_part), 0), (y, 0)]  # the ray, and the angle's own jump
        return None


def _inverted_operator(
    left: ast.expr, operator: ast.operator, right: ast.expr, level: np.float64
) -> list[_Level] | None:
    if depends_on(left, "xyz") and depends_on(right, "xyz"):
        if isinstance(operator, ast.Add | ast.Sub):
            return _squared(ast.BinOp(left, operator, right), level)
        changes_sign_with_operands = isinstance(operator, ast.Mult | ast.Div) and level == 0
        if isinstance(operator, ast.Div) and not changes_sign_with_operands:
            scaled_right = ast.BinOp(ast.Constant(float(level)), ast.Mult(), right)
            return [(ast.BinOp(left, ast.Sub(), scaled_right), 0), (right, 0)]
        return [(left, 0), (right, 0)] if changes_sign_with_operands else None
    if depends_on(left, "xyz"):
        constant = _value(right)
        if isinstance(operator, ast.Pow):
            root = np.abs(level) ** (1 / constant)
            return [(left, sign * root) for sign in (1, -1) if np.isclose((sign * root) ** constant, level, atol=0)]
        inverses = {ast.Add: np.subtract, ast.Sub: np.add, ast.Mult: np.divide, ast.Div: np.multiply}
        return [(left, inverses[type(operator)](level, constant))]
    constant = _value(left)
    match operator:
        case ast.Add():
            return [(right, level - constant)]
        case ast.Sub():
            return [(right, constant - level)]
        case ast.Mult():
            return [(right, level / constant)]
        case ast.Div():
            return [(right, constant / level), (right, 0)]
    return [(right, np.log(level) / np.log(constant))]


def _squared(total: ast.expr, level: np.float64) -> list[_Level] | None:
    """Turn a + sqrt(b) = level into (a - level)^2 = b, whose slope stays finite. Return None for any other sum."""
    roots = [term for term in _terms(total) if isinstance(term, ast.Call) and ast.unparse(term.func) == "sqrt"]
    if len(roots) != 1:
        return None
    rest = ast.BinOp(replaced(total, {roots[0]: 0}), ast.Sub(), ast.Constant(float(level)))
    return [(ast.BinOp(ast.BinOp(rest, ast.Pow(), ast.Constant(2)), ast.Sub(), roots[0].args[0]), 0)]


def _terms(node: ast.expr) -> list[ast.expr]:
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub):
        return _terms(node.left) + _terms(node.right)
    return [node]


def whole_quotient(dividend: ast.expr, divisor: ast.expr) -> ast.expr:
    """Return floor(dividend / divisor), which jumps where the remainder does."""
    return ast.Call(ast.Name("floor"), [ast.BinOp(dividend, ast.Div(), divisor)], [])


def _with_operands(node: ast.expr, new: list[ast.expr]) -> ast.expr:
    match node:
        case ast.UnaryOp(op=operator):
            return ast.UnaryOp(operator, new[0])
        case ast.BinOp(op=operator):
            return ast.BinOp(new[0], operator, new[1])
    assert isinstance(node, ast.Call)
    return ast.Call(node.func, new, [])


def _value(node: ast.expr) -> np.float64:
    return np.float64(Expression.of_tree(node)(np.zeros((0, 1)))[0])


def _is_affine(node: ast.expr) -> bool:
    if not depends_on(node, "xyz"):
        return True
    match node:
        case ast.Name() | ast.UnaryOp() | ast.BinOp(op=ast.Add() | ast.Sub()):
            return all(map(_is_affine, operands(node)))
        case ast.BinOp(left=left, op=ast.Mult() | ast.Div(), right=right) if not depends_on(right, "xyz"):
            return _is_affine(left)
        case ast.BinOp(left=left, op=ast.Mult(), right=right) if not depends_on(left, "xyz"):
            return _is_affine(right)
    return False


def _level_set(node: ast.expr, level: float) -> LevelSet:
    difference = ast.BinOp(node, ast.Sub(), ast.Constant(level))
    expression = Expression.of_tree(difference)

    def values(points: np.ndarray) -> np.ndarray:
        at_points = expression(np.moveaxis(points, -1, 0))
        return np.where(np.isnan(at_points), _HUGE, at_points).clip(-_HUGE, _HUGE)

    return LevelSet(values, partial(intervals.bounds, difference), _is_affine(node))


def _check_count(count: float) -> None:
    if not count <= limits.LEVEL_SETS:
        raise FittingError(f"it has over {limits.LEVEL_SETS:,} smooth parts")
