"""Finds the point at which a field took given values in several solves.

With more solves than dimensions, the equations u_k(x) = J_k have no solution x by chance. They are solved by
subdivision: the cells of the last mesh are bisected again and again, and each piece is dropped as soon as one of the
equations cannot hold in it.
"""

from collections.abc import Sequence
from dataclasses import dataclass, replace
from functools import cached_property

import numpy as np

from asmr.meshes import lagrange
from asmr.meshes.dofs import DofMap
from asmr.meshes.mesh import Mesh
from asmr.meshes.point_location import PointLocator, invert_by_chord_method

_HALVINGS = 20  # of a piece's size, to a millionth of its cell's
# The difference of two solves oscillates within a cell, so a piece's vertices show its range only after these halvings.
_HALVINGS_TO_RESOLVE = 2
# Inside a piece, a function may pass its values at the vertices by this fraction of its spread. With it, about one
# search in a hundred loses the point at a kink; a wider margin keeps several times as many pieces.
_OVERSHOOT = 0.5
_MAX_PIECES = 300_000  # bounds the memory; the search ends there, with the points that it has not ruled out
_CHORD_STEPS = 12  # to invert the map of a curved cell; each gains about a digit


class SolverCells:
    """The cells of a mesh as a solver has them: straight if `degree` is 1, and otherwise curved as quadratics."""

    def __init__(self, mesh: Mesh, degree: int) -> None:
        self.dim = mesh.dim
        self._mesh = mesh
        self._nodes = DofMap(mesh, 1 if mesh.geometry_map is None else degree)

    def positions(self, cells: np.ndarray, barycentric: np.ndarray) -> np.ndarray:
        return _interpolate(self._nodes, self._nodes.points, cells, barycentric)

    def locate(self, points: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the cell of each point, and its barycentric coordinates there."""
        cells = self._locator.cells_of(points)
        barycentric = self._inverse_map(cells, points)
        if self._nodes.degree == 1:
            return cells, barycentric
        # The locator takes the cells to be straight, so it is asked again for the point with the curvature undone.
        vertices = self._mesh.points[self._mesh.cells[cells]]
        cells = self._locator.cells_of(np.einsum("ni,nid->nd", barycentric, vertices))
        return cells, self._inverse_map(cells, points)

    def _inverse_map(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        barycentric = self._locator.barycentric(cells, points)
        if self._nodes.degree == 1:
            return barycentric
        return invert_by_chord_method(self._mesh, self.positions, cells, points, barycentric, _CHORD_STEPS)

    @cached_property
    def _locator(self) -> PointLocator:
        return PointLocator(replace(self._mesh, geometry_map=None))


@dataclass(frozen=True, eq=False)
class ScalarField:
    """One component of a field in one solve."""

    values: np.ndarray  # shape (n_nodes,)
    dofs: DofMap
    cells: SolverCells

    def in_cells(self, cells: np.ndarray, barycentric: np.ndarray) -> np.ndarray:
        return _interpolate(self.dofs, self.values, cells, barycentric)

    def at(self, points: np.ndarray) -> np.ndarray:
        return self.in_cells(*self.cells.locate(points))


def points_with_values(fields: Sequence[ScalarField], values: np.ndarray, rounding: float) -> np.ndarray:
    """Return the points at which each field may have its value, shape (n_points, dim). Many may almost coincide.

    Args:
        fields: Of a few solves, oldest first.
        values: One for each of them.
        rounding: How far a value and its field may differ at the point, from the digits that were lost.
    """
    equations = _Equations(fields, values)
    last_cells = fields[-1].cells
    pieces = _Pieces.of_cells(_cells_on_level_set(fields[-1], values[-1], rounding), equations)
    # With no more equations than dimensions there are solutions all over the level set, whatever the values.
    n_bisections = _HALVINGS * last_cells.dim if len(fields) > last_cells.dim else 0
    for bisection in range(n_bisections):
        is_resolved = bisection >= _HALVINGS_TO_RESOLVE * last_cells.dim
        pieces = pieces.with_roots(len(fields) if is_resolved else 1, rounding)
        is_down_to_rounding = is_resolved and (pieces.spreads <= rounding).all(axis=1).any()
        if is_down_to_rounding or not 0 < len(pieces.cells) <= _MAX_PIECES:
            break
        pieces = pieces.bisected(equations)
    return last_cells.positions(pieces.cells, pieces.vertices.mean(axis=1))


@dataclass(frozen=True)
class _Equations:
    fields: Sequence[ScalarField]
    values: np.ndarray

    def residuals(self, cells: np.ndarray, barycentric: np.ndarray) -> np.ndarray:
        """Return the last solve's misfit, and each earlier one's difference from it, shape (n_points, n_solves).

        The misfits themselves are almost the same function. Their differences rule out far more pieces.
        """
        *earlier, last = self.fields
        misfit = last.in_cells(cells, barycentric) - self.values[-1]
        points = last.cells.positions(cells, barycentric)
        differences = [field.at(points) - value - misfit for field, value in zip(earlier, self.values)]
        return np.column_stack([misfit, *differences])


@dataclass(frozen=True)
class _Pieces:
    """Simplices inside cells of the last mesh.

    Attributes:
        cells: Shape (n_pieces,).
        vertices: Barycentric coordinates, shape (n_pieces, dim + 1 vertices, dim + 1 coordinates).
        residuals: Those of the equations at the vertices, shape (n_pieces, dim + 1, n_solves).
        spreads: How much each residual is taken to vary in the piece, shape (n_pieces, n_solves).
    """

    cells: np.ndarray
    vertices: np.ndarray
    residuals: np.ndarray
    spreads: np.ndarray

    @classmethod
    def of_cells(cls, cells: np.ndarray, equations: _Equations) -> "_Pieces":
        n_vertices = equations.fields[-1].cells.dim + 1
        vertices = np.tile(np.eye(n_vertices), (len(cells), 1, 1))
        residuals = equations.residuals(cells.repeat(n_vertices), vertices.reshape(-1, n_vertices))
        residuals = residuals.reshape(len(cells), n_vertices, len(equations.fields))
        return cls(cells, vertices, residuals, np.ptp(residuals, axis=1))

    def with_roots(self, n_equations: int, rounding: float) -> "_Pieces":
        """Keep the pieces in which each of the first equations may hold."""
        is_kept = _may_vanish(self.residuals, self.spreads, rounding)[:, :n_equations].all(axis=1)
        return _Pieces(self.cells[is_kept], self.vertices[is_kept], self.residuals[is_kept], self.spreads[is_kept])

    def bisected(self, equations: _Equations) -> "_Pieces":
        """Split each piece between its first and last vertex. The vertices rotate, so all edges get their turn."""
        midpoints = (self.vertices[:, 0] + self.vertices[:, -1]) / 2
        residuals = _halves(self.residuals, equations.residuals(self.cells, midpoints))
        dim = midpoints.shape[1] - 1
        # A kink can hide between the vertices, so a spread shrinks no faster than the piece's size does.
        least_spreads = 0.5 ** (1 / dim) * self.spreads.repeat(2, axis=0)
        spreads = np.maximum(np.ptp(residuals, axis=1), least_spreads)
        return _Pieces(self.cells.repeat(2), _halves(self.vertices, midpoints), residuals, spreads)


def _cells_on_level_set(field: ScalarField, value: float, rounding: float) -> np.ndarray:
    misfits = field.values[field.dofs.cells] - value
    return np.flatnonzero(_may_vanish(misfits, np.ptp(misfits, axis=1), rounding))


def _may_vanish(samples: np.ndarray, spreads: np.ndarray, rounding: float) -> np.ndarray:
    """Tell whether a function may be zero in each piece, from samples along axis 1."""
    margin = _OVERSHOOT * spreads + rounding
    return (samples.min(axis=1) <= margin) & (samples.max(axis=1) >= -margin)


def _halves(at_vertices: np.ndarray, at_midpoints: np.ndarray) -> np.ndarray:
    """Return the data at the vertices of both halves of each piece, with the halves next to each other."""
    shared = [at_midpoints[:, None], at_vertices[:, 1:-1]]
    halves = [np.concatenate([at_vertices[:, [end]], *shared], axis=1) for end in (0, -1)]
    return np.stack(halves, axis=1).reshape(-1, *at_vertices.shape[1:])


def _interpolate(dofs: DofMap, values: np.ndarray, cells: np.ndarray, barycentric: np.ndarray) -> np.ndarray:
    return np.einsum("ni,ni...->n...", lagrange.shape_values(dofs.degree, barycentric), values[dofs.cells[cells]])
