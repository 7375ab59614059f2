"""The parts of an expression that jump, and the expression as it is between its jumps."""

import ast
from collections.abc import Iterator, Mapping
from dataclasses import dataclass

import numpy as np

from asmr.fem.problem.coefficients import Coefficient
from asmr.fem.problem.expressions import Expression, depends_on, operands, replaced
from asmr.fem.problem.level_sets import is_piecewise_constant, whole_quotient


def step_functions(coefficient: Coefficient) -> list[Expression]:
    """Return the largest parts of a coefficient that are piecewise constant in space, and do not change in time.

    In `x * where(y < 1, 2, 3) + 5 * (t < 1)` that is `where(y < 1, 2, 3)`. A Python function has none that we can see.
    """
    expression = coefficient.function
    if not isinstance(expression, Expression):
        return []
    return [Expression.of_tree(node, expression.text) for node in _steps(expression.tree)]


def _steps(node: ast.expr) -> Iterator[ast.expr]:
    if not depends_on(node, "xyz"):
        return
    if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Mod) and not is_piecewise_constant(node):
        yield from _steps(whole_quotient(node.left, node.right))
        return
    is_sum = isinstance(node, ast.BinOp) and isinstance(node.op, ast.Add | ast.Sub)  # whose terms are quicker apart
    if is_piecewise_constant(node) and not depends_on(node, "t") and not is_sum:
        yield node
    else:
        for operand in operands(node):
            yield from _steps(operand)


def is_factor_or_term(step: Expression, coefficient: Coefficient) -> bool:
    """Tell whether one of a coefficient's step functions switches all of it, or one of its terms, on and off."""

    def parts(node: ast.expr) -> Iterator[ast.expr]:
        yield node
        if isinstance(node, ast.UnaryOp | ast.BinOp) and not isinstance(node.op, ast.Pow):
            for operand in operands(node):
                yield from parts(operand)

    return isinstance(coefficient.function, Expression) and step.tree in parts(coefficient.function.tree)


def may_hide_jumps(coefficient: Coefficient) -> bool:
    """Tell whether a coefficient may jump where no test says so: in a Python function, in atan2, or in abs(x)/x."""
    function = coefficient.function
    if not isinstance(function, Expression):
        return not isinstance(function, _Continuation)
    nodes = list(ast.walk(function.tree))
    names = {node.id for node in nodes if isinstance(node, ast.Name)}
    divisors = [node.right for node in nodes if isinstance(node, ast.BinOp) and isinstance(node.op, ast.Div)]
    is_suspect = bool(names & {"atan2", "arctan2"}) or any(depends_on(divisor, "xyz") for divisor in divisors)
    return is_suspect and not step_functions(coefficient)


def has_moving_jump(coefficient: Coefficient) -> bool:
    """Tell whether a coefficient jumps on a border that moves in time, as `where(x < t, 1, 0)` does."""
    if not isinstance(coefficient.function, Expression):
        return False
    return any(
        depends_on(node, "xyz") and depends_on(node, "t")
        for node in ast.walk(coefficient.function.tree)
        if isinstance(node, ast.Compare | ast.Call) and _jumps_by_itself(node)
    )


def _jumps_by_itself(node: ast.expr) -> bool:
    return is_piecewise_constant(node) and not all(map(is_piecewise_constant, operands(node)))


def between_jumps(coefficient: Coefficient, step_values: Mapping[ast.expr, float]) -> Coefficient:
    """Return the smooth continuation of a coefficient from a region in which its `step_functions` have these values.

    Unlike the coefficient itself, it gives that region's value on the region's border too.

    Args:
        coefficient: An expression.
        step_values: By the syntax tree of each step function.
    """
    original = coefficient.function
    if not isinstance(original, Expression) or not any(node in step_values for node in _steps(original.tree)):
        return coefficient
    smooth = Expression.of_tree(replaced(original.tree, step_values), original.text)
    if not smooth.used_variables:
        return Coefficient.of(smooth)
    return Coefficient(_Continuation(smooth, original), "t" in smooth.used_variables)


@dataclass(frozen=True)
class _Continuation:
    """Evaluates one branch of an expression, and the expression itself just beyond where the branch is defined."""

    branch: Expression
    original: Expression

    def __call__(self, x: np.ndarray, t: float = 0.0) -> np.ndarray:
        values = self.branch(x, t)
        is_defined = np.isfinite(values)
        return values if is_defined.all() else np.where(is_defined, values, self.original(x, t))

    def __repr__(self) -> str:
        return repr(self.original)
