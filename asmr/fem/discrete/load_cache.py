"""Spares the time steps from assembling a body load that has not changed, as before and after a pulse."""

import ast
from collections.abc import Callable, Iterator

import numpy as np

from asmr.fem.problem.expressions import Expression, depends_on, operands
from asmr.fem.problem.problem import Problem


class BodyLoadCache:
    """Keeps the latest body load while the parts of its expressions that read the time keep their values."""

    def __init__(self, problem: Problem) -> None:
        self._is_steady = not problem.material_regions.is_time_dependent()
        self._time_factors = [] if self._is_steady else _time_factors(problem)
        self._factors_at_time: dict[float, list[float]] = {}
        self._latest_factors: list[float] | None = None
        self._load = np.empty(0)

    def expect(self, times: list[float]) -> None:
        """Evaluate those parts for all these times at once. At any other time, the load is assembled anew."""
        if self._is_steady:
            return
        no_coordinates = np.empty((0, len(times)))
        columns = [factor(no_coordinates, np.array(times)) for factor in self._time_factors]  # type: ignore[arg-type]
        self._factors_at_time.update(zip(times, np.column_stack(columns).tolist()))

    def at(self, time: float, assemble: Callable[[float], np.ndarray]) -> np.ndarray:
        """Return the load at a time, which the caller may change. Call `assemble` for it only if it is new."""
        factors = [] if self._is_steady else self._factors_at_time.get(time)
        if factors is None or factors != self._latest_factors:
            self._load = assemble(0.0 if self._is_steady else time)
            self._latest_factors = factors
        return self._load.copy()


def _time_factors(problem: Problem) -> list[Expression]:
    """Return functions of t alone, through which alone the load depends on it. Of Python code, we know only t."""
    coefficients = problem.material_regions.coefficients()
    functions = [coefficient.function for _, coefficient in coefficients if coefficient.is_time_dependent]
    expressions = [function for function in functions if isinstance(function, Expression)]
    if not problem.equation.has_simple_forms or len(expressions) < len(functions):
        return [Expression("t", "t")]
    distinct = {ast.dump(part): part for expression in expressions for part in _parts_in_time(expression.tree)}
    return [Expression.of_tree(part) for part in distinct.values()]


def _parts_in_time(node: ast.expr) -> Iterator[ast.expr]:
    """Yield the largest parts of a syntax tree that depend on the time and not on the position."""
    if not depends_on(node, "t"):
        return
    if depends_on(node, "xyz"):
        for operand in operands(node):
            yield from _parts_in_time(operand)
    else:
        yield node
