"""Conforming meshes of triangles or tetrahedra."""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, fields, replace
from functools import cached_property, wraps
from typing import Any, ParamSpec

import numpy as np
from numba import njit
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from asmr import limits, user_warnings
from asmr.errors import InputError
from asmr.meshes.geometry.geometry_map import GeometryMap
from asmr.meshes.tags import MeshTags

# A barycentric coordinate below this is zero but for rounding, so the point lies on that side.
_BARYCENTRIC_TOLERANCE = 1e-9
# A cell with less volume than this times diameter**dim is flat but for rounding.
_MIN_RELATIVE_VOLUME = 1e-12
_SIDE_VERTICES = {2: np.array([[1, 2], [2, 0], [0, 1]]), 3: np.array([[1, 2, 3], [0, 3, 2], [0, 1, 3], [0, 2, 1]])}

_Arguments = ParamSpec("_Arguments")


@dataclass(frozen=True, eq=False)
class FittedOrigin:
    """Relates a mesh to the *fitted mesh*: the input mesh, cut along the borders of a problem's data.

    The input file knows nothing of those cuts, so `cell_origin` and `side_origin` cannot tell their two sides apart.

    Attributes:
        cells: The fitted cell that each cell lies in, shape (n_cells,).
        sides: The fitted facet that each side lies on, or -1. Shape (n_cells, dim + 1).
    """

    cells: np.ndarray
    sides: np.ndarray


@dataclass(frozen=True, eq=False)
class Mesh:
    """A conforming mesh of positively oriented simplices. Side i of a cell is the facet opposite its vertex i.

    Attributes:
        points: Coordinates, shape (n_points, dim). Refinement appends, so old points keep their numbers.
        cells: Point numbers, shape (n_cells, dim + 1).
        side_origin: The facet of the initial mesh that each side lies on, or -1. Shape (n_cells, dim + 1).
        cell_origin: The cell of the initial mesh that each cell lies in, shape (n_cells,).
        tags: Named groups and data, by the numbers of the initial mesh.
        geometry_map: The true shape of a curved mesh. Volumes, gradients and the like ignore it: they are those of
            the simplices between the `points`.
        fitted_origin: The ancestors in the fitted mesh, if the mesh descends from one.
    """

    points: np.ndarray
    cells: np.ndarray
    side_origin: np.ndarray
    cell_origin: np.ndarray
    tags: MeshTags
    geometry_map: GeometryMap | None = None
    fitted_origin: FittedOrigin | None = None

    @classmethod
    def build(cls, points: np.ndarray, cells: np.ndarray) -> "Mesh":
        """Check and orient an initial mesh.

        Args:
            points: Coordinates, shape (n_points, dim). Each point must be used.
            cells: Point numbers, shape (n_cells, dim + 1), in either orientation.

        Raises:
            InputError: If the arrays are no mesh, or if cells are degenerate or overlap.
        """
        limits.check_elements(len(cells), "the mesh")
        points = np.array(points, dtype=np.float64, order="C")
        cells = np.array(cells, dtype=np.int32, order="C")
        _check_arrays(points, cells)

        geometry = _cell_geometry(points, cells)
        is_inverted = geometry[0] < 0
        if is_inverted.any():
            cells[is_inverted, :2] = cells[is_inverted, 1::-1]  # swap the first two vertices
            geometry = _cell_geometry(points, cells)

        opposite_sides = _match_sides(cells, len(points))
        cell_origin = np.arange(len(cells), dtype=np.int32)
        mesh = cls(points, cells, _number_facets(opposite_sides), cell_origin, MeshTags(cells))
        vars(mesh).update(_geometry=geometry, opposite_sides=opposite_sides)  # fills the cached properties
        _check_cells(mesh)
        return mesh

    def with_tags(self, **changes: Any) -> "Mesh":
        """Return the same mesh with some fields of its tags replaced. It shares the cached geometry and adjacency."""
        return self._with_same_cells(tags=replace(self.tags, **changes))

    def with_fitted_origin(self, origin: FittedOrigin | None) -> "Mesh":
        return self._with_same_cells(fitted_origin=origin)

    def as_fitted(self) -> "Mesh":
        """Return the same mesh as the fitted mesh, which the meshes that are adapted from it refer to."""
        cells = np.arange(len(self), dtype=np.int32)
        return self.with_fitted_origin(FittedOrigin(cells, _number_facets(self.opposite_sides)))

    def _with_same_cells(self, **changes: Any) -> "Mesh":
        mesh = replace(self, **changes)
        for name in ("_geometry", "opposite_sides"):
            if name in vars(self):
                vars(mesh)[name] = vars(self)[name]
        return mesh

    def trim(self) -> None:
        """Free the cached properties. They are computed again when needed."""
        for name in vars(self).keys() - {field.name for field in fields(self)}:
            del vars(self)[name]

    def __len__(self) -> int:
        return len(self.cells)

    @property
    def dim(self) -> int:
        return self.points.shape[1]

    @property
    def children_per_split(self) -> int:
        """The number of children of a marked cell, not counting the closure that keeps the mesh conforming."""
        return 4 if self.dim == 2 else 2

    # Geometry

    @cached_property
    def _geometry(self) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
        return _cell_geometry(self.points, self.cells)

    @property
    def volumes(self) -> np.ndarray:
        """The volume of each cell (its area in 2D), shape (n_cells,)."""
        return self._geometry[0]

    @property
    def gradients(self) -> np.ndarray:
        """The gradients of the barycentric coordinates, shape (n_cells, dim + 1, dim).

        Gradient i is normal to side i, and points into the cell.
        """
        return self._geometry[1]

    @property
    def diameters(self) -> np.ndarray:
        """The length of each cell's longest edge, shape (n_cells,)."""
        return self._geometry[2]

    @cached_property
    def diagonal(self) -> float:
        """The length of the diagonal of the points' bounding box."""
        return float(np.linalg.norm(np.ptp(self.points, axis=0)))

    @cached_property
    def side_areas(self) -> np.ndarray:
        """The area of each side (its length in 2D), shape (n_cells, dim + 1)."""
        inverse_heights = np.sqrt(np.einsum("nid,nid->ni", self.gradients, self.gradients))
        return inverse_heights * (self.dim * self.volumes)[:, None]

    @cached_property
    def centroids(self) -> np.ndarray:
        """The mean of each cell's vertices, shape (n_cells, dim)."""
        return self.at(np.full((1, self.dim + 1), 1 / (self.dim + 1)))[0]

    @property
    def straight(self) -> "Mesh":
        """The mesh before the geometry map curves it. The straight meshes of a refinement are nested."""
        return self if self.geometry_map is None else self._straight

    @cached_property
    def _straight(self) -> "Mesh":
        assert self.geometry_map is not None
        return replace(self, points=self.geometry_map.straight_points, geometry_map=None)

    def at(self, barycentric: np.ndarray) -> np.ndarray:
        """Map the same barycentric points into every cell, ignoring any curvature.

        Args:
            barycentric: Shape (n_samples, dim + 1).

        Returns:
            Coordinates, shape (n_samples, n_cells, dim).
        """
        vertices = self.points.take(self.cells.T, axis=0)
        return (barycentric @ vertices.reshape(self.dim + 1, -1)).reshape(len(barycentric), len(self), self.dim)

    def positions(self, cells: np.ndarray, barycentric: np.ndarray) -> np.ndarray:
        """Map one barycentric point into each of the cells, following the geometry map.

        Args:
            cells: Cell numbers, shape (n_samples,).
            barycentric: Shape (n_samples, dim + 1).

        Returns:
            Coordinates, shape (n_samples, dim).
        """
        straight = np.einsum("ni,nid->nd", barycentric, self.straight.points[self.cells[cells]])
        return straight if self.geometry_map is None else self.geometry_map.mapped(cells, straight)

    def format_location(self, chosen: np.ndarray) -> str:
        """Format, for a message, the centroid of the first cell in the mask `chosen`."""
        return format_point(self.centroids[chosen.argmax()])

    # Topology

    @cached_property
    def opposite_sides(self) -> np.ndarray:
        """Each side as its other cell sees it, as `cell * (dim + 1) + side`, or -1. Shape (n_cells, dim + 1)."""
        return _match_sides(self.cells, len(self.points))

    @cached_property
    def neighbours(self) -> np.ndarray:
        """The cell across each side, or -1 on the boundary. Shape (n_cells, dim + 1)."""
        return self.opposite_sides // (self.dim + 1)

    @cached_property
    def boundary(self) -> tuple[np.ndarray, np.ndarray]:
        """The cell and the side of each boundary facet."""
        return np.divmod(np.flatnonzero(self.opposite_sides < 0), self.dim + 1)

    @cached_property
    def cells_at_points(self) -> sparse.csr_matrix:
        """The incidence matrix (n_points, n_cells): the columns of a row are the cells that have that point."""
        row_starts = np.arange(len(self) + 1) * (self.dim + 1)
        entries = np.ones(self.cells.size, bool)
        return sparse.csr_matrix((entries, self.cells.ravel(), row_starts), (len(self), len(self.points))).T.tocsr()

    @cached_property
    def connected_components(self) -> np.ndarray:
        """The connected component of each cell, shape (n_cells,). Cells are connected through facets."""
        cells, sides = np.nonzero(self.neighbours >= 0)
        adjacency = sparse.coo_matrix((np.ones(len(cells)), (cells, self.neighbours[cells, sides])), (len(self),) * 2)
        return connected_components(adjacency, directed=False)[1]

    def one_side_per_facet(self) -> np.ndarray:
        """Return a mask (n_cells, dim + 1) of the boundary sides, and of the later side of each interior facet."""
        side_numbers = np.arange(self.opposite_sides.size).reshape(self.opposite_sides.shape)
        return self.opposite_sides < side_numbers

    def facet_points(self, cells: np.ndarray, sides: np.ndarray) -> np.ndarray:
        """Return the point numbers of one side of each of the cells, shape (n_facets, dim)."""
        return self.cells[cells[:, None], side_vertices(self.dim)[sides]]

    def find_facets(self, points: np.ndarray) -> np.ndarray:
        """Return the initial facet that each row of point numbers (n_facets, dim) lies on, or -1."""
        all_sides = self.cells[:, side_vertices(self.dim)].reshape(-1, self.dim)
        found = find_rows(all_sides, points)
        return np.where(found >= 0, self.side_origin.ravel()[found], -1)

    def find_cells(self, points: np.ndarray) -> np.ndarray:
        """Return the cell that has each row of point numbers as its vertices, or -1."""
        return find_rows(self.cells, points)

    # The way back to the initial mesh and the input mesh

    def input_cells(self, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return each cell's ancestor in the input mesh; after remeshing, an input cell with the same tags."""
        origins = self.cell_origin[cells]
        return origins if self.tags.origin_map is None else self.tags.origin_map.cells[origins]

    def input_facets(self, cells: np.ndarray, sides: np.ndarray) -> np.ndarray:
        """Return the input facet that each side lies on; after remeshing, one with the same tags.

        The sides must lie on facets of the initial mesh.
        """
        origins = self.side_origin[cells, sides]
        return origins if self.tags.origin_map is None else self.tags.origin_map.facets[origins]

    def fitted_cells(self, cells: np.ndarray | slice = slice(None)) -> np.ndarray:
        """Return the numbers by which a problem knows the cells: as `input_cells`, but in the fitted mesh if any."""
        return self.input_cells(cells) if self.fitted_origin is None else self.fitted_origin.cells[cells]

    def fitted_facets(self, cells: np.ndarray, sides: np.ndarray) -> np.ndarray:
        """Return the numbers by which a problem knows the sides: as `input_facets`, but in the fitted mesh if any."""
        return self.input_facets(cells, sides) if self.fitted_origin is None else self.fitted_origin.sides[cells, sides]

    def kept_points(self, points: np.ndarray) -> np.ndarray:
        """Translate point numbers of the input mesh to this mesh, leaving out points that remeshing dropped."""
        if self.tags.origin_map is None:
            return points
        numbers = self.tags.origin_map.points[points]
        return numbers[numbers >= 0]

    def initial_coordinates(self, cells: np.ndarray) -> np.ndarray:
        """Return the barycentric coordinates of the cells' vertices in their initial cells.

        Returns:
            Shape (len(cells), dim + 1 vertices, dim + 1 coordinates).
        """
        points = self.straight.points
        initial_vertices = points[self.tags.cells[self.cell_origin[cells]]]
        origins = initial_vertices[:, :1]
        reference = (points[self.cells[cells]] - origins) @ np.linalg.inv(initial_vertices[:, 1:] - origins)
        return np.concatenate([1 - reference.sum(axis=2, keepdims=True), reference], axis=2)

    # Tags, by the numbers of this mesh

    @property
    def cell_data(self) -> dict[str, np.ndarray]:
        """The initial mesh's cell data, with a row for each cell of this mesh."""
        return {name: values[self.cell_origin] for name, values in self.tags.cell_data.items()}

    def group_sides(self, name: str) -> np.ndarray:
        """Return a mask (n_cells, dim + 1) of a facet group's sides. An interior facet counts from one cell only."""
        return self.one_side_per_facet() & np.isin(self.side_origin, self.tags.facet_groups[name])

    def group_facets(self, name: str) -> np.ndarray:
        """Return the point numbers of a facet group's facets, shape (n_facets, dim)."""
        return self.facet_points(*np.nonzero(self.group_sides(name)))

    def group_cells(self, name: str) -> np.ndarray:
        """Return the numbers of a cell group's cells."""
        return np.flatnonzero(np.isin(self.cell_origin, self.tags.cell_groups[name]))

    def group_edges(self, name: str) -> np.ndarray:
        """Return the point numbers of the edges on a named curve of a 3D mesh, shape (n_edges, 2)."""
        curve = self.tags.edge_groups[name]
        initial_cells = self.tags.cells
        touches_curve = np.isin(initial_cells, curve).sum(axis=1) >= 2
        cells = np.flatnonzero(touches_curve[self.cell_origin])

        # An edge lies on an initial edge if, between them, its ends have just two nonzero barycentric coordinates.
        local_edges = np.array(list(itertools.combinations(range(self.dim + 1), 2)))
        vertex_support = self.initial_coordinates(cells) > _BARYCENTRIC_TOLERANCE
        edge_support = vertex_support[:, local_edges[:, 0]] | vertex_support[:, local_edges[:, 1]]
        rows, columns = np.nonzero(edge_support.sum(axis=2) == 2)
        edges = self.cells[cells[rows, None], local_edges[columns]]
        initial_edges = initial_cells[self.cell_origin[cells[rows]]][edge_support[rows, columns]].reshape(-1, 2)

        is_on_curve = find_rows(curve, initial_edges) >= 0
        return np.unique(np.sort(edges[is_on_curve], axis=1), axis=0)

    def group_points(self, name: str) -> np.ndarray:
        """Return the points of a point group, together with those of the edge and facet groups of the same name."""
        points = self.tags.point_groups.get(name, np.empty(0, int))
        if name in self.tags.edge_groups:
            points = np.union1d(points, self.group_edges(name))
        if name in self.tags.facet_groups:
            points = np.union1d(points, self.group_facets(name))
        return points


def keeps_warnings(make_mesh: Callable[_Arguments, Mesh]) -> Callable[_Arguments, Mesh]:
    """Decorate a function that makes an initial mesh, so that its warnings stay with the mesh, for the result."""

    @wraps(make_mesh)
    def make_mesh_with_warnings(*args: _Arguments.args, **kwargs: _Arguments.kwargs) -> Mesh:
        messages: list[str] = []
        with user_warnings.recorded(messages):
            mesh = make_mesh(*args, **kwargs)
        mesh.tags.warnings.extend(message for message in messages if message not in mesh.tags.warnings)
        return mesh

    return make_mesh_with_warnings


def format_point(point: np.ndarray) -> str:
    """Format coordinates for a message."""
    return "(" + ", ".join(f"{x + 0.0:.6g}" for x in point) + ")"  # adding zero turns -0 into 0


def side_vertices(dim: int) -> np.ndarray:
    """Return the local vertices of each side, shape (dim + 1, dim), ordered so that its normal points outward."""
    return _SIDE_VERTICES[dim]


def find_rows(table: np.ndarray, rows: np.ndarray) -> np.ndarray:
    """Look up simplices in a table of simplices, ignoring the order of their vertices.

    Returns:
        For each of the `rows`, the first row of `table` that has the same point numbers, or -1.
    """
    candidates = np.flatnonzero(np.isin(table, rows).all(axis=1))
    stacked = np.sort(np.vstack([table[candidates], rows]), axis=1)
    _, first_occurrences, ids = np.unique(stacked, axis=0, return_index=True, return_inverse=True)
    # A row that is not in the table first occurs after the candidates.
    table_rows = np.append(candidates, np.full(len(rows), -1))
    return table_rows[first_occurrences[ids.ravel()[len(candidates) :]]]


def _check_arrays(points: np.ndarray, cells: np.ndarray) -> None:
    if points.ndim != 2 or points.shape[1] not in (2, 3) or cells.shape[1:] != (points.shape[1] + 1,) or not cells.size:
        raise InputError(f"points of shape {points.shape} and cells of shape {cells.shape} are no mesh of simplices")
    if not np.isfinite(points).all():
        raise InputError("the mesh has coordinates that are not finite")
    if cells.min() != 0 or cells.max() != len(points) - 1 or not np.bincount(cells.ravel()).all():
        raise InputError("the cells must use every point, and no other")


def _check_cells(mesh: Mesh) -> None:
    degenerate = ~(mesh.volumes > _MIN_RELATIVE_VOLUME * mesh.diameters**mesh.dim)
    if degenerate.any():
        raise InputError(
            f"element {degenerate.argmax()} near {mesh.format_location(degenerate)} is degenerate: it has no extent"
        )
    overlapping = _overlapping_cells(mesh.gradients, mesh.opposite_sides)
    if overlapping.any():
        raise InputError(f"elements overlap near {mesh.format_location(overlapping)}")


@njit(cache=True)
def _number_facets(opposite_sides: np.ndarray) -> np.ndarray:
    """Number the facets, and return the facet of each side."""
    facets = np.empty(opposite_sides.size, np.int32)
    n_facets = 0
    for side, opposite in enumerate(opposite_sides.ravel()):
        if 0 <= opposite < side:
            facets[side] = facets[opposite]
        else:
            facets[side] = n_facets
            n_facets += 1
    return facets.reshape(opposite_sides.shape)


@njit(cache=True)
def _overlapping_cells(gradients: np.ndarray, opposite_sides: np.ndarray) -> np.ndarray:
    """Mark the cells that share a facet with two others, or with a cell on the same side of that facet."""
    n_cells, n_vertices = opposite_sides.shape
    normals = gradients.reshape(opposite_sides.size, n_vertices - 1)
    opposite_of = opposite_sides.ravel()
    overlapping = np.zeros(n_cells, np.bool_)
    for side, opposite in enumerate(opposite_of):
        if 0 <= opposite < side:
            alignment = 0.0
            for axis in range(n_vertices - 1):
                alignment += normals[side, axis] * normals[opposite, axis]
            if alignment > 0 or opposite_of[opposite] != side:
                overlapping[side // n_vertices] = True
    return overlapping


@njit(cache=True, error_model="numpy")
def _cell_geometry(points: np.ndarray, cells: np.ndarray) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Compute the signed volumes, the barycentric gradients and the diameters.

    With the edges that leave vertex 0 as the columns of the Jacobian J, the volume is det J / dim!, and gradients 1 to
    dim are the rows of the inverse of J, here by cofactors. All gradients sum to zero, which gives gradient 0.
    """
    n_cells, dim = len(cells), points.shape[1]
    volumes = np.empty(n_cells)
    gradients = np.empty((n_cells, dim + 1, dim))
    diameters = np.empty(n_cells)
    edges = np.empty((3, 3))
    for cell in range(n_cells):
        for i in range(dim):
            for axis in range(dim):
                edges[i, axis] = points[cells[cell, i + 1], axis] - points[cells[cell, 0], axis]

        # The cofactors. In 3D, each row is the cross product of the two other edges.
        if dim == 2:
            gradients[cell, 1, 0], gradients[cell, 1, 1] = edges[1, 1], -edges[1, 0]
            gradients[cell, 2, 0], gradients[cell, 2, 1] = -edges[0, 1], edges[0, 0]
        else:
            for i in range(3):
                a, b = (i + 1) % 3, (i + 2) % 3
                for axis in range(3):
                    p, q = (axis + 1) % 3, (axis + 2) % 3
                    gradients[cell, i + 1, axis] = edges[a, p] * edges[b, q] - edges[a, q] * edges[b, p]

        determinant = 0.0
        for axis in range(dim):
            determinant += gradients[cell, 1, axis] * edges[0, axis]
        volumes[cell] = determinant / (2 if dim == 2 else 6)

        for axis in range(dim):
            total = 0.0
            for i in range(1, dim + 1):
                gradients[cell, i, axis] /= determinant
                total += gradients[cell, i, axis]
            gradients[cell, 0, axis] = -total

        longest_squared = 0.0
        for i in range(dim):
            for j in range(-1, i):  # -1 stands for vertex 0
                squared = 0.0
                for axis in range(dim):
                    squared += (edges[i, axis] - (edges[j, axis] if j >= 0 else 0.0)) ** 2
                longest_squared = max(longest_squared, squared)
        diameters[cell] = np.sqrt(longest_squared)
    return volumes, gradients, diameters


@njit(cache=True)
def _match_sides(cells: np.ndarray, n_points: int) -> np.ndarray:
    """Compute `Mesh.opposite_sides` in linear time, with a hash table of one linked list for each point.

    A side is stored under its lowest point. There, the sum of its points and its highest point identify it.
    """
    n_cells, n_vertices = cells.shape
    opposite_sides = np.full(n_cells * n_vertices, -1, np.int32)
    list_head = np.full(n_points, -1, np.int32)
    next_side = np.empty(n_cells * n_vertices, np.int32)
    keys = np.empty(n_cells * n_vertices, np.int64)
    for cell in range(n_cells):
        for i in range(n_vertices):
            lowest, highest, total = n_points, 0, 0
            for j in range(n_vertices):
                if j != i:
                    lowest = min(lowest, cells[cell, j])
                    highest = max(highest, cells[cell, j])
                    total = total + cells[cell, j]
            side = cell * n_vertices + i
            key = total * n_points + highest

            other = list_head[lowest]
            while other >= 0 and keys[other] != key:
                other = next_side[other]
            if other >= 0:
                opposite_sides[side] = other
                opposite_sides[other] = side
            else:
                keys[side] = key
                next_side[side] = list_head[lowest]
                list_head[lowest] = side
    return opposite_sides.reshape(n_cells, n_vertices)
