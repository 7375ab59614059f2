"""Limits a set of marks to a number of elements.

Splitting a cell also splits neighbours, to keep the mesh conforming. So the count that some marks lead to is known only
by refining, and the number of marks that fits is found by bisection.
"""

import bisect
from functools import partial

import numpy as np

from asmr.meshes.mesh import Mesh
from asmr.meshes.refinement import refine_marked

# By dimension: one refinement multiplies the cell count by no more than this, closure included.
_MAX_GROWTH = {2: 4, 3: 16}


def ranks_of(scores: np.ndarray) -> np.ndarray:
    """Return each cell's rank by its score: 0 for the highest, and ties in the order of the cells."""
    return np.argsort(np.argsort(-scores, stable=True))


def marks_within(mesh: Mesh, scores: np.ndarray, marks: np.ndarray, max_elements: int) -> np.ndarray:
    """Return the `marks`, or as many of them, by falling score, as keep the refined mesh within `max_elements`."""
    cannot_exceed = len(mesh) * _MAX_GROWTH[mesh.dim] <= max_elements
    if cannot_exceed or len(refine_marked(_for_counting(mesh), marks)[0]) <= max_elements:
        return marks
    ranks = ranks_of(np.where(marks, scores, -np.inf))
    n_marks = bisect.bisect_right(range(1, marks.sum()), max_elements, key=partial(_refined_count, mesh, ranks))
    return ranks < n_marks


def n_marks_nearest_to(mesh: Mesh, ranks: np.ndarray, elements: int) -> int:
    """Return how many of the first `ranks` to mark, to bring the mesh nearest to that many elements."""
    refined_count = partial(_refined_count, mesh, ranks)
    max_marks = min(len(mesh), elements - len(mesh))  # each mark adds at least one element
    first_above = bisect.bisect_left(range(max_marks), elements, key=refined_count)
    candidates = {max(first_above - 1, 0), first_above}
    return min(candidates, key=lambda n_marks: abs(refined_count(n_marks) - elements))


def _refined_count(mesh: Mesh, ranks: np.ndarray, n_marks: int) -> int:
    return len(refine_marked(_for_counting(mesh), ranks < n_marks)[0])


def _for_counting(mesh: Mesh) -> Mesh:
    """The straight mesh is quicker to refine. But the thin curved cells of a fitted mesh need many further splits."""
    return mesh.straight if mesh.fitted_origin is None else mesh
