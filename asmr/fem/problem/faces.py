"""Tells whether a test is meant for faces of the part, as x == 0 and x < 1e-6 are, or for a volume."""

import ast
from collections.abc import Iterator, Sequence

import numpy as np

from asmr import user_warnings
from asmr.errors import InputError, shortened
from asmr.fem.problem import selection
from asmr.fem.problem.expressions import Expression, operands
from asmr.fem.problem.level_sets import is_piecewise_constant
from asmr.meshes.fitting.closeness import ROUNDING, SNAP_REACH, runs_along, thicknesses
from asmr.meshes.fitting.level_set import LevelSet
from asmr.meshes.geometry.curves import unit
from asmr.meshes.mesh import Mesh

# A layer under a face counts as the face within the reach of snapping, and this fraction of the part's thickness.
_MAX_DEPTH = 0.01
_NO_DEPTH = 10 * ROUNDING  # of that thickness


def may_select_faces(test: Expression, level_sets: Sequence[LevelSet], mesh: Mesh) -> bool:
    """Tell whether a test has an equality, or a border that runs along the boundary."""
    corners = mesh.points[mesh.facet_points(*mesh.boundary)]
    size = mesh.diagonal
    is_along = (runs_along(corners, level_set.distances(corners, size), size).any() for level_set in level_sets)
    return any(_equalities(test)) or any(is_along)


def holds_on_faces_alone(test: Expression, mesh: Mesh, facets: np.ndarray) -> bool:
    """Tell whether a test holds only on or just under the boundary `facets`, a mask, that it selects.

    Raises:
        InputError: If it holds on a face without any depth, and in a volume too.
    """
    if not facets.any():
        return False
    is_deep = _holds_under(test, mesh, facets, _MAX_DEPTH).any() or _holds_deep_inside(test, mesh)
    if is_deep and not _holds_under(test, mesh, facets, ROUNDING / 10).all() and any(_equalities(test)):
        raise InputError(f"{test!r} selects both a face and a volume; give each a quantity of its own")
    return not is_deep


def has_depth(test: Expression, mesh: Mesh, facets: np.ndarray) -> bool:
    """Tell whether a test holds further under the boundary `facets` than rounding explains."""
    return bool(_holds_under(test, mesh, facets, _NO_DEPTH).any())


def warn_of_unmet_equalities(owner: str, test: Expression, mesh: Mesh) -> None:
    """Warn of an equality that no face meets, as one of `x == 0 or x == 2.1` may not, if the test holds elsewhere."""
    equalities = list(_equalities(test))
    if not equalities:
        return
    centroids = selection.centroids(mesh, np.ones(len(mesh.boundary[0]), bool), on_boundary=True)
    for equality in equalities:
        if not selection.holds(equality, centroids).any() and selection.holds(test, centroids).any():
            user_warnings.warn(f"{owner}: {shortened(equality.text)} holds on no face, so that part of `where` is idle")


def _equalities(test: Expression) -> Iterator[Expression]:
    """Yield the comparisons by == that can hold only on a surface."""
    for node in ast.walk(test.tree):
        match node:
            case ast.Compare(ops=[ast.Eq()]) if not all(map(is_piecewise_constant, operands(node))):
                yield Expression.of_tree(node, ast.unparse(node))


def _steps(mesh: Mesh, directions: np.ndarray, fraction: float) -> np.ndarray:
    """Scale unit vectors to a fraction of the part's thickness along them, and at most to the reach of snapping."""
    return directions * np.minimum(fraction * thicknesses(mesh, directions), SNAP_REACH * mesh.diagonal)[:, None]


def _holds_under(test: Expression, mesh: Mesh, facets: np.ndarray, depth: float) -> np.ndarray:
    inward = unit(mesh.gradients[mesh.boundary][facets])
    return selection.holds(test, selection.centroids(mesh, facets, on_boundary=True) + _steps(mesh, inward, depth))


def _holds_deep_inside(test: Expression, mesh: Mesh) -> bool:
    """Tell whether the test holds all around some cell's centroid."""
    centroids = selection.centroids(mesh, np.ones(len(mesh), bool), on_boundary=False)
    steps = _steps(mesh, np.vstack([np.eye(mesh.dim), -np.eye(mesh.dim)]), _MAX_DEPTH)
    return bool(selection.holds(test, centroids[:, None] + np.vstack([0 * steps[0], 2 * steps])).all(axis=1).any())
