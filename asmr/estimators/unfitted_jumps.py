"""Finds jumps in the data that the mesh could not be fitted to: those that move, and those without a test.

Both solutions of a hierarchical estimate may misjudge such a jump alike, so the user is told.
"""

import numpy as np

from asmr.estimators.data_sampling import located_coefficients, physical_points
from asmr.fem.problem.coefficients import Coefficient
from asmr.fem.problem.jumps import has_moving_jump, may_hide_jumps
from asmr.fem.problem.problem import Problem
from asmr.meshes import lagrange
from asmr.meshes.mesh import format_point

_SAMPLES = 50_000
_MAX_SAMPLE_DEGREE = 40
_SEARCHED_PAIRS = 50  # of neighbouring samples, with the largest differences
_BISECTIONS = 25  # a smooth function's difference halves in each, and a jump stays
_KEPT_DIFFERENCE = 0.1
_ROUNDING = 1e-6  # relative; allows for single precision


def unfitted_jumps(problem: Problem) -> list[str]:
    """Return a sentence for each coefficient that jumps inside cells or facets of the problem's mesh."""
    sentences = []
    for coefficient, cells, sides in located_coefficients(problem, problem.mesh):
        if len(cells) and has_moving_jump(coefficient):
            sentences.append(
                f"{coefficient.function!r} jumps on a border that moves, which no one mesh can follow, so errors may "
                "be larger than stated; make it change smoothly, as a Gaussian or tanh does"
            )
        elif len(cells) and may_hide_jumps(coefficient):
            dim = problem.mesh.dim - (sides is not None)
            degree = int(np.clip((_SAMPLES / len(cells)) ** (1 / dim), 1, _MAX_SAMPLE_DEGREE))
            points = physical_points(problem.mesh, cells, sides, lagrange.interior_points(dim, degree))
            if (place := _find_jump(coefficient, points, problem.equation.end_time or 0)) is not None:
                sentences.append(
                    f"the data jumps inside an element near {format_point(place)}, so errors may be larger than "
                    "stated; give it as text with a test, such as 'where(x < 2, 10, 0.5)', which the mesh follows"
                )
    return list(dict.fromkeys(sentences))


def _find_jump(coefficient: Coefficient, points: np.ndarray, time: float) -> np.ndarray | None:
    """Bisect between successive samples (n_cells, n_points, dim) of one cell, and return a point of a jump, if any."""
    values = coefficient.at(points, time)
    differences = np.abs(np.diff(values, axis=1))
    rows, columns = np.unravel_index(np.argsort(-differences, axis=None)[:_SEARCHED_PAIRS], differences.shape)
    starts, ends = points[rows, columns], points[rows, columns + 1]
    for _ in range(_BISECTIONS):
        middles = (starts + ends) / 2
        at_start, at_middle, at_end = coefficient.at(np.stack([starts, middles, ends]), time)
        first_change, second_change = np.abs(at_middle - at_start), np.abs(at_end - at_middle)
        is_in_first_half = (first_change > second_change)[:, None]
        starts, ends = np.where(is_in_first_half, starts, middles), np.where(is_in_first_half, middles, ends)
    smallest_jump = _KEPT_DIFFERENCE * differences[rows, columns] + _ROUNDING * np.abs(values).max()
    is_jump = first_change + second_change > smallest_jump
    return starts[is_jump.argmax()] if is_jump.any() else None
