"""Point location: finds the cell that contains a point, and the point's barycentric coordinates there.

`PointLocator` locates many points anywhere in a mesh, by a visibility walk. The functions locate one point that a user
gave, among given cells, and invert the geometry map to full precision.
"""

from collections.abc import Callable
from functools import cached_property

import numpy as np
from numba import njit
from scipy.spatial import KDTree

from asmr.meshes.mesh import Mesh

# Many points
_INSIDE = -1e-9  # a point is in a cell if no barycentric coordinate is below this, which allows for rounding
_MAX_SHORT_WALK = 40  # steps from the previous point's cell; beyond them, the k-d tree is quicker
_MAX_LONG_WALK = 2000  # steps from a cell that the k-d tree gave; a walk can cycle in a mesh that is not Delaunay
_RESTART_COUNTS = (1, 8, 64)  # the nearest cells to walk from, in turn, since a hole or a notch can block a walk
_CHORD_STEPS = 4  # of the iteration that corrects barycentric coordinates for curvature
_MAX_CHORD_STEP = 0.2  # in barycentric coordinates: the geometry map is meaningless far outside a cell

# One point
# Relative to the domain's size. Points on a curved boundary are typed with few digits, and land just outside.
_TYPING_TOLERANCE = 2e-4
_CANDIDATE_CELLS = 30  # Newton's method runs in this many cells: those that would be nearest if they were straight
_MAX_NEWTON_STEPS = 12
_NEWTON_TOLERANCE = 1e-9  # relative to the smallest candidate cell
_DIFFERENCE_STEP = 1e-6  # in barycentric coordinates, for the Jacobian of the geometry map
_SHARED_POINT_TOLERANCE = 1e-7  # in barycentric coordinates: a point this near a cell is on its boundary


class PointLocator:
    """Locates points by a visibility walk (Devillers, Pion and Teillaud, 2002).

    From a starting cell, the walk crosses the side with the most negative barycentric coordinate, until none is
    negative. It takes the cells to be straight.
    """

    def __init__(self, mesh: Mesh) -> None:
        self.mesh = mesh
        self._origins = mesh.points[mesh.cells[:, 0]]
        self._walk_arrays = self._origins, mesh.gradients, mesh.neighbours

    def cells_of(self, points: np.ndarray) -> np.ndarray:
        """Return the cell of each point (n_points, dim), or a nearby cell for a point outside the mesh.

        This is fastest if consecutive points are near each other.
        """
        cells, depths = _walk_in_sequence(points, *self._walk_arrays)
        for n_starts in _RESTART_COUNTS:
            lost = np.flatnonzero(depths < _INSIDE)
            if len(lost):
                _, starts = self._centroid_tree.query(points[lost], min(n_starts, len(self.mesh)))
                starts = starts.reshape(len(lost), -1)
                cells[lost], depths[lost] = _walk_from_starts(points[lost], starts, *self._walk_arrays)
        return cells

    def barycentric(self, cells: np.ndarray, points: np.ndarray) -> np.ndarray:
        """Return each point's barycentric coordinates in its cell, shape (n_points, dim + 1). Some may be negative."""
        mesh = self.mesh
        coordinates = np.einsum("nid,nd->ni", mesh.gradients[cells], points - self._origins[cells])
        coordinates[:, 0] += 1
        if mesh.geometry_map is None:
            return coordinates
        return invert_by_chord_method(mesh, mesh.positions, cells, points, coordinates, _CHORD_STEPS)

    @cached_property
    def _centroid_tree(self) -> KDTree:
        return KDTree(self.mesh.centroids, balanced_tree=False)


def invert_by_chord_method(
    mesh: Mesh,
    positions: Callable[[np.ndarray, np.ndarray], np.ndarray],
    cells: np.ndarray,
    points: np.ndarray,
    start: np.ndarray,
    n_steps: int,
) -> np.ndarray:
    """Return the barycentric coordinates that a curved map such as `Mesh.positions` takes to the points in the cells.

    The chord method is Newton's method with the Jacobian of the straight cell. It begins at the coordinates `start`.
    """
    coordinates = start.copy()
    for _ in range(n_steps):
        residuals = points - positions(cells, coordinates)
        step = np.einsum("nid,nd->ni", mesh.gradients[cells], residuals).clip(-_MAX_CHORD_STEP, _MAX_CHORD_STEP)
        coordinates += step - step.mean(axis=1, keepdims=True)  # so that they still sum to 1
    return coordinates


def straight_preimage(
    mesh: Mesh, point: np.ndarray, cells: np.ndarray, sides: np.ndarray | None = None
) -> np.ndarray | None:
    """Return the point of `mesh.straight` that the geometry map takes to `point`, or None if there is none.

    The arguments are those of `nearest_straight_preimage`.
    """
    preimage, distance = nearest_straight_preimage(mesh, point, cells, sides)
    return preimage if distance <= _TYPING_TOLERANCE * np.ptp(mesh.points, axis=0).max() else None


def nearest_straight_preimage(
    mesh: Mesh, point: np.ndarray, cells: np.ndarray, sides: np.ndarray | None
) -> tuple[np.ndarray, float]:
    """Invert the geometry map at a point, by Newton's method with each iterate clamped to its cell.

    Args:
        mesh: A straight or curved mesh.
        point: Shape (dim,).
        cells: The cells to search.
        sides: One side of each cell, to search only those facets; or None.

    Returns:
        preimage: The point of `mesh.straight` whose image came nearest to `point`.
        distance: From that image to `point`.
    """
    guesses = _affine_barycentric(mesh, cells, point)
    may_be_nonzero = np.ones(guesses.shape, bool) if sides is None else np.arange(mesh.dim + 1) != sides[:, None]
    candidates = np.argsort(-guesses.min(axis=1))[:_CANDIDATE_CELLS]
    cells, may_be_nonzero = cells[candidates], may_be_nonzero[candidates]

    barycentric = _clamped(guesses[candidates], may_be_nonzero)
    for _ in range(_MAX_NEWTON_STEPS):
        images = mesh.positions(cells, barycentric)
        jacobians = _difference_jacobians(mesh, cells, barycentric, images)
        step = (np.linalg.pinv(jacobians) @ (point - images)[:, :, None])[:, :, 0]
        barycentric = _clamped(barycentric + np.column_stack([-step.sum(axis=1), step]), may_be_nonzero)
        if np.linalg.norm(images - point, axis=1).min() < _NEWTON_TOLERANCE * mesh.diameters[cells].min():
            break

    distances = np.linalg.norm(mesh.positions(cells, barycentric) - point, axis=1)
    best = distances.argmin()
    return barycentric[best] @ mesh.straight.points[mesh.cells[cells[best]]], distances[best]


def cells_containing(mesh: Mesh, straight_point: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
    """Find all of the `cells` that contain a point of `mesh.straight`, or else the nearest ones.

    Returns:
        indices: Into `cells`. There are several if the point is on a facet, an edge or a vertex.
        barycentric: The point's coordinates in each, shape (len(indices), dim + 1).
    """
    barycentric = _affine_barycentric(mesh.straight, cells, straight_point)
    depths = barycentric.min(axis=1)
    is_inside = depths >= min(depths.max(), 0) - _SHARED_POINT_TOLERANCE
    return np.flatnonzero(is_inside), _clamped(barycentric[is_inside])


def _affine_barycentric(mesh: Mesh, cells: np.ndarray, point: np.ndarray) -> np.ndarray:
    coordinates = np.einsum("nid,nd->ni", mesh.gradients[cells], point - mesh.points[mesh.cells[cells, 0]])
    coordinates[:, 0] += 1
    return coordinates


def _difference_jacobians(mesh: Mesh, cells: np.ndarray, barycentric: np.ndarray, images: np.ndarray) -> np.ndarray:
    """Approximate the Jacobians of the cells' maps by forward differences from the `images` of `barycentric`."""
    vertices = np.eye(mesh.dim + 1)
    differences = [
        mesh.positions(cells, barycentric + _DIFFERENCE_STEP * (vertex - vertices[0])) - images
        for vertex in vertices[1:]
    ]
    return np.stack(differences, axis=2) / _DIFFERENCE_STEP


def _clamped(barycentric: np.ndarray, may_be_nonzero: np.ndarray | bool = True) -> np.ndarray:
    """Move barycentric points into their cell, or onto the side whose coordinate must be zero."""
    positive = barycentric.clip(min=1e-300) * may_be_nonzero  # never all zero, so the sum can divide
    return positive / positive.sum(axis=1, keepdims=True)


@njit(cache=True, inline="always")
def _walk(
    point: np.ndarray, cell: int, max_steps: int, origins: np.ndarray, gradients: np.ndarray, neighbours: np.ndarray
) -> tuple[int, float]:
    """Walk towards a point. Return the best cell met, and the point's depth there: its least barycentric coordinate."""
    best_cell, best_depth = cell, -np.inf
    for _ in range(max_steps):
        depth = np.inf
        most_negative, next_cell = _INSIDE, -1
        for side in range(gradients.shape[1]):
            coordinate = 1.0 if side == 0 else 0.0
            for axis in range(len(point)):
                coordinate += gradients[cell, side, axis] * (point[axis] - origins[cell, axis])
            depth = min(depth, coordinate)
            if coordinate < most_negative and neighbours[cell, side] >= 0:
                most_negative = coordinate
                next_cell = neighbours[cell, side]
        if depth > best_depth:
            best_cell, best_depth = cell, depth
        elif cell == best_cell:  # the walk has cycled
            break
        if next_cell < 0:
            break
        cell = next_cell
    return best_cell, best_depth


@njit(cache=True)
def _walk_in_sequence(
    points: np.ndarray, origins: np.ndarray, gradients: np.ndarray, neighbours: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Walk to each point from the cell of the point before. Return the cells and the depths."""
    cells = np.empty(len(points), np.int32)
    depths = np.empty(len(points))
    cell = 0
    for i in range(len(points)):
        cell, depths[i] = _walk(points[i], cell, _MAX_SHORT_WALK, origins, gradients, neighbours)
        cells[i] = cell
    return cells, depths


@njit(cache=True)
def _walk_from_starts(
    points: np.ndarray, starts: np.ndarray, origins: np.ndarray, gradients: np.ndarray, neighbours: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Walk to each point from each of its `starts`, until one walk arrives. Return the best cells and their depths."""
    cells = np.empty(len(points), np.int32)
    depths = np.full(len(points), -np.inf)
    for i in range(len(points)):
        for start in starts[i]:
            cell, depth = _walk(points[i], start, _MAX_LONG_WALK, origins, gradients, neighbours)
            if depth > depths[i]:
                cells[i], depths[i] = cell, depth
            if depth >= _INSIDE:
                break
    return cells, depths
