"""The regions over which quantities are taken, and sample points in them."""

from dataclasses import dataclass, replace
from typing import Any

import numpy as np

from asmr.fem.problem.expressions import evaluate
from asmr.meshes import lagrange
from asmr.meshes.mesh import Mesh, side_vertices

# Before `where` is tested, a point moves this fraction of the way into its cell, in case the border runs along a side.
_INWARD_SHIFT = 1e-4


@dataclass(frozen=True)
class SamplePoints:
    """Locates points in some cells, or on one boundary facet of each."""

    cells: np.ndarray
    sides: np.ndarray | None  # on the boundary, the facet of each cell
    barycentric: np.ndarray  # (n_points, dim + 1) if alike in all cells, or else (n_cells, n_points, dim + 1)

    def subset(self, rows: Any) -> "SamplePoints":
        """Keep the cells that `rows` indexes."""
        barycentric = self.barycentric if self.barycentric.ndim == 2 else self.barycentric[rows]
        return SamplePoints(self.cells[rows], None if self.sides is None else self.sides[rows], barycentric)

    def one_per_cell(self, rows: np.ndarray, columns: np.ndarray) -> "SamplePoints":
        """Keep only point `columns[i]` of cell `rows[i]`, for each i."""
        barycentric = np.broadcast_to(self.barycentric, (len(self.cells), *self.barycentric.shape[-2:]))
        return replace(self.subset(rows), barycentric=barycentric[rows, columns, None])


@dataclass(frozen=True)
class Region:
    """Names a set of cells, or of boundary facets, in a way that holds on every adapted mesh."""

    members: np.ndarray  # the numbers of the cells or facets in the initial mesh
    is_boundary: bool
    where: Any = None  # the test that selects a region of cells
    is_fitted: bool = True  # if not, `members` is more than the region, and `where` narrows it down point by point

    def select(self, mesh: Mesh) -> tuple[np.ndarray, np.ndarray | None]:
        """Return the region's cells in `mesh`, and for a boundary the side of each. `where` is not applied."""
        if not self.is_boundary:
            return np.flatnonzero(np.isin(mesh.fitted_cells(), self.members)), None
        cells, sides = mesh.boundary
        is_member = np.isin(mesh.fitted_facets(cells, sides), self.members)
        return cells[is_member], sides[is_member]

    def lagrange_points(self, mesh: Mesh, degree: int) -> SamplePoints:
        """Return the equispaced nodes of the Lagrange element of that degree, in each cell or facet."""
        cells, sides = self.select(mesh)
        if sides is None:
            return SamplePoints(cells, None, lagrange.points(mesh.dim, degree))
        return SamplePoints(cells, sides, facet_to_cell_coordinates(lagrange.points(mesh.dim - 1, degree))[sides])

    def contains(self, points: np.ndarray) -> np.ndarray:
        """Return whether each point is in the region. The points, shape (n_cells, n_points, dim), fill their cells."""
        if self.is_fitted:
            return np.ones(points.shape[:2], bool)
        centres = points.mean(axis=1, keepdims=True)
        return evaluate(self.where, points + _INWARD_SHIFT * (centres - points)) != 0


def facet_to_cell_coordinates(barycentric: np.ndarray) -> np.ndarray:
    """Place barycentric points of a facet, shape (n_points, dim), on each side of a cell.

    Returns:
        Barycentric coordinates in the cell, shape (dim + 1 sides, n_points, dim + 1).
    """
    dim = barycentric.shape[1]
    return barycentric @ np.eye(dim + 1)[side_vertices(dim)]
