"""The band of cells, or of boundary facets, around a level set: which of them it cuts, and which are too coarse."""

import itertools
from functools import cached_property

import numpy as np

from asmr.meshes import lagrange
from asmr.meshes.fitting.closeness import ROUNDING, is_within_rounding, runs_along
from asmr.meshes.fitting.level_set import Border, Interval, LevelSet
from asmr.meshes.geometry.curves import unit
from asmr.meshes.mesh import Mesh, side_vertices
from asmr.meshes.simplices import edges_of

_ROUNDING_OF_CELL = 0.01  # of its diameter: no vertex of a small cell counts as on a level set that is further off
_MIN_CUT_FRACTION = 0.05  # of an edge
_MAX_BULGE = 0.2  # of a curved cell beyond its vertices, relative to its extent
_SAMPLE_DEGREE = 3
# How far the level set's normal may turn from its mean within a simplex, in radians, by the simplex's dimension.
_MAX_TURN = {1: 0.3, 2: 0.3, 3: 0.5}
_SAMPLED_PART = 0.95  # of a simplex, about its centroid, since a level set may have a cusp at a vertex
_DIFFERENCE_STEP = 1e-4  # in barycentric coordinates
# Samples rule out a zero if they are this many times further from it than from the linear interpolant ...
_SAMPLE_MARGIN = 2
# ... unless the bounds on the values are this many times wider than the samples suggest, as around a narrow peak.
_MAX_OVERESTIMATE = 10
_TOWARDS_VERTEX = (0.9, 0.99, 0.999)  # of the way from a centroid, to find a small region that ends at that vertex


class Band:
    """The simplices in which a level set may be a part of its border: cells, or facets for a border on the boundary.

    Args:
        mesh: The mesh.
        level_set: One of the border's.
        border: The border.

    Attributes:
        cells: The cell of each simplex, shape (n_simplices,).
        sides: For facets, their sides in those cells. Otherwise None.
        vertices: Point numbers, shape (n_simplices, n_vertices).
    """

    def __init__(self, mesh: Mesh, level_set: LevelSet, border: Border) -> None:
        self.mesh = mesh
        self.level_set = level_set
        self.border = border

        rows = np.flatnonzero(border.scope(mesh))
        cells = mesh.boundary[0][rows] if border.on_boundary else rows
        vertices = mesh.facet_points(cells, mesh.boundary[1][rows]) if border.on_boundary else mesh.cells[cells]
        low, high = self._bounding_boxes(cells, vertices)
        least, most = level_set.bounds((low, high))
        near = np.flatnonzero((least <= 0) & (most >= 0))
        near = near[border.may_cross((low[near], high[near]))]

        self.cells = cells[near]
        self.sides = mesh.boundary[1][rows[near]] if border.on_boundary else None
        self.vertices = vertices[near]
        self._boxes = low[near], high[near]

    @property
    def is_flat(self) -> bool:
        """Whether straight cuts are exact: the level set is a plane, and the band has no curved cell."""
        return self.level_set.is_affine and not self._is_curved(self.cells).any()

    @cached_property
    def signs(self) -> np.ndarray:
        """The level set's sign at each point of the mesh: 0 if it is on it. Valid in the band only."""
        signs = np.sign(self._distances).astype(np.int8)
        signs[self._is_within_rounding] = 0
        return signs

    @cached_property
    def cut_edges(self) -> np.ndarray:
        """The edges whose ends lie on opposite sides, as point numbers of shape (n_edges, 2)."""
        edges = edges_of(self.vertices)
        return np.unique(np.sort(edges[self.signs[edges].prod(axis=1) < 0], axis=1), axis=0)

    def unresolved_cells(self) -> np.ndarray:
        """Return a mask (n_cells,) of the cells in which the level set bends too much, or may hide a small region."""
        is_unresolved = np.zeros(len(self.mesh), bool)
        if self.is_flat or not len(self.cells):
            return is_unresolved
        n_vertices = self.vertices.shape[1]
        barycentric = lagrange.points(n_vertices - 1, _SAMPLE_DEGREE)
        samples = self._values_at(barycentric)
        at_vertices = samples[:, :n_vertices]
        nonlinearity = np.abs(samples - at_vertices @ barycentric.T).max(axis=1)

        clearance = np.maximum(samples.min(axis=1), -samples.max(axis=1))
        is_clear = clearance > _SAMPLE_MARGIN * nonlinearity
        is_resolved = (is_clear | self._is_nearly_flat()) & self._are_samples_typical(samples)
        is_unresolved[self.cells[~is_resolved & ~self._is_only_touched()]] = True
        return is_unresolved

    def narrowly_passed_points(self) -> np.ndarray:
        """Return the points that a cut would pass far closer than the length of their edges."""
        distances = np.abs(self._distances[self.cut_edges])
        return self.cut_edges[distances < _MIN_CUT_FRACTION * distances.sum(axis=1, keepdims=True)]

    def _is_curved(self, cells: np.ndarray) -> np.ndarray:
        geometry_map = self.mesh.geometry_map
        return np.zeros(len(cells), bool) if geometry_map is None else geometry_map.patch_of_cell[cells] >= 0

    def _bounding_boxes(self, cells: np.ndarray, vertices: np.ndarray) -> Interval:
        corners = self.mesh.points[vertices.T]
        low, high = corners.min(axis=0), corners.max(axis=0)
        bulges = _MAX_BULGE * (high - low).max(axis=1) * self._is_curved(cells)
        margins = bulges[:, None] + ROUNDING * self.mesh.diagonal
        return low - margins, high + margins

    def _values_at(self, barycentric: np.ndarray) -> np.ndarray:
        """Evaluate the level set at the same points (n_points, n_vertices) in each simplex."""
        mesh = self.mesh
        if self.sides is None:
            in_cells = np.tile(barycentric, (len(self.cells), 1))
        else:
            in_cells = barycentric @ np.eye(mesh.dim + 1)[side_vertices(mesh.dim)[self.sides]]
        points = mesh.positions(self.cells.repeat(len(barycentric)), in_cells.reshape(-1, mesh.dim + 1))
        return self.level_set.values(points).reshape(len(self.cells), len(barycentric))

    @cached_property
    def _distances(self) -> np.ndarray:
        """The signed distance of each point of the mesh, or infinity outside the band."""
        distances = np.full(len(self.mesh.points), np.inf)
        points = np.unique(self.vertices)
        distances[points] = self.level_set.distances(self.mesh.points[points], self.mesh.diagonal)
        return distances

    @cached_property
    def _is_within_rounding(self) -> np.ndarray:
        largest_diameters = np.zeros(len(self.mesh.points))
        np.maximum.at(largest_diameters, self.vertices, self.mesh.diameters[self.cells, None])
        is_on = np.abs(self._distances) <= _ROUNDING_OF_CELL * largest_diameters
        is_on[is_on] = is_within_rounding(self.level_set, self.mesh, np.flatnonzero(is_on))
        return is_on

    # Resolution

    def _is_nearly_flat(self) -> np.ndarray:
        """Tell whether the contours of the level set are nearly parallel in each simplex."""
        n_vertices = self.vertices.shape[1]
        samples = _SAMPLED_PART * lagrange.points(n_vertices - 1, 2) + (1 - _SAMPLED_PART) / n_vertices
        along_edges = np.eye(n_vertices)[1:] - np.eye(n_vertices)[0]
        stepped = [self._values_at(samples + _DIFFERENCE_STEP * direction) for direction in along_edges]
        differences = np.stack(stepped, axis=2) - self._values_at(samples)[:, :, None]
        corners = self.mesh.points[self.vertices]
        normals = unit(differences @ np.linalg.pinv(corners[:, 1:] - corners[:, :1]).swapaxes(1, 2))
        cosines = normals @ unit(normals.mean(axis=1))[:, :, None]
        return cosines.min(axis=(1, 2)) > np.cos(_MAX_TURN[n_vertices - 1])

    def _are_samples_typical(self, samples: np.ndarray) -> np.ndarray:
        """Tell whether the bounds on the values in each box are about as wide as the samples and its corners show."""
        low, high = self._boxes
        is_high = np.array(list(itertools.product((False, True), repeat=self.mesh.dim)))
        at_corners = self.level_set.values(np.where(is_high, high[:, None], low[:, None]))
        least, most = self.level_set.bounds(self._boxes)
        return most - least <= _MAX_OVERESTIMATE * np.ptp(np.hstack([samples, at_corners]), axis=1)

    def _is_only_touched(self) -> np.ndarray:
        """Tell whether the level set ends at some vertices of each simplex, or runs along it, without entering it."""
        signs = self.signs[self.vertices]
        n_vertices = signs.shape[1]
        towards_vertices = [
            1 / n_vertices + fraction * (np.eye(n_vertices) - 1 / n_vertices) for fraction in _TOWARDS_VERTEX
        ]
        inside = self._values_at(lagrange.interior_points(n_vertices - 1, 1))
        near_vertices = [self._values_at(points) * (signs == 0) for points in towards_vertices]
        probes = np.hstack([signs, inside, *near_vertices])
        is_on_one_side = (probes.min(axis=1) >= 0) | (probes.max(axis=1) <= 0)
        is_touched = (signs == 0).any(axis=1) & is_on_one_side
        if self.border.on_boundary:
            is_along = runs_along(self.mesh.points[self.vertices], self._distances[self.vertices], self.mesh.diagonal)
            return is_touched | (signs == 0).all(axis=1) | is_along
        return is_touched
