"""Index operations on tables of simplices: the edges and faces of cells, their nodes, and their children."""

import itertools
from functools import cache

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from asmr.meshes import lagrange
from asmr.meshes.mesh import Mesh, find_rows, side_vertices


def local_simplices(dim: int, size: int) -> np.ndarray:
    """Return the local vertices of a cell's edges (size 2), triangles (size 3) and so on, one in each row."""
    return np.array(list(itertools.combinations(range(dim + 1), size)))


def edges_of(simplices: np.ndarray) -> np.ndarray:
    """Return the edges of each simplex in turn, as point numbers of shape (n_edges, 2). Shared ones are repeated."""
    return simplices[:, local_simplices(simplices.shape[1] - 1, 2)].reshape(-1, 2)


def node_columns(dim: int, degree: int, corners: np.ndarray) -> np.ndarray:
    """Find the local nodes of a Lagrange cell that lie on some of its edges or faces.

    Args:
        dim: The cell's dimension.
        degree: The cell's degree.
        corners: The local vertices of those edges or faces, shape (n_simplices, size).

    Returns:
        Local nodes, shape (n_simplices, n_simplex_nodes). Each row is in the order that `lagrange.indices` gives for
        the edge or face itself.
    """
    return np.array([_node_columns(dim, degree, tuple(row)) for row in corners.tolist()])


@cache
def _node_columns(dim: int, degree: int, corners: tuple[int, ...]) -> list[int]:
    embedding = np.eye(dim + 1, dtype=int)[list(corners)]
    simplex_nodes = lagrange.indices(len(corners) - 1, degree) @ embedding
    cell_nodes = lagrange.indices(dim, degree).tolist()
    return [cell_nodes.index(node) for node in simplex_nodes.tolist()]


def mirrored(nodes: np.ndarray, dim: int, degree: int, chosen: np.ndarray) -> np.ndarray:
    """Reverse the orientation of some Lagrange simplices, by swapping their first two vertices.

    Args:
        nodes: Node numbers, shape (n_simplices, n_simplex_nodes).
        dim: The dimension of the simplices.
        degree: Their degree.
        chosen: A mask of those to reverse.
    """
    swapped = node_columns(dim, degree, np.array([[1, 0, *range(2, dim + 1)]]))[0]
    return np.where(chosen[:, None], nodes[:, swapped], nodes)


def distinct_rows(simplices: np.ndarray) -> np.ndarray:
    """Return the first row of each distinct simplex, ignoring the order of its vertices."""
    return np.unique(np.sort(simplices, axis=1), axis=0, return_index=True)[1]


def cells_around(cells: np.ndarray, points: np.ndarray, least: int) -> np.ndarray:
    """Return the rows of `cells` that have at least `least` of the `points` as vertices."""
    # The spare last entry takes any point numbered -1.
    is_listed = np.zeros(max(cells.max(), points.max(initial=0)) + 2, np.uint8)
    is_listed[points] = 1
    counts = sum(is_listed.take(column) for column in cells.T)
    return np.flatnonzero(counts >= least)


def facet_numbers(mesh: Mesh, facets: np.ndarray) -> np.ndarray:
    """Return the same as `Mesh.find_facets`, but faster for few facets, since it searches only the cells near them."""
    near = cells_around(mesh.cells, facets, mesh.dim)
    sides = mesh.cells[near][:, side_vertices(mesh.dim)].reshape(-1, mesh.dim)
    return np.append(mesh.side_origin[near], -1)[find_rows(sides, facets)]


def facet_normals(points: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """Return the unit normals (n_facets, dim) of facets, oriented by the order of their vertices."""
    edges = points[facets[:, 1:]] - points[facets[:, :1]]
    normals = edges[:, 0, ::-1] * [1, -1] if points.shape[1] == 2 else np.cross(edges[:, 0], edges[:, 1])
    return normals / np.linalg.norm(normals, axis=1, keepdims=True)


def are_edges(mesh: Mesh, edges: np.ndarray) -> np.ndarray:
    """Tell for each pair of point numbers (n_pairs, 2) whether it is an edge of the mesh."""
    near = mesh.cells[cells_around(mesh.cells, edges, 2)]
    return find_rows(near[:, local_simplices(mesh.dim, 2)].reshape(-1, 2), edges) >= 0


def component_ids(count: int, one: np.ndarray, other: np.ndarray) -> np.ndarray:
    """Return the connected component of each of `count` items, where item one[i] is joined to item other[i]."""
    adjacency = sparse.coo_matrix((np.ones(len(one)), (one, other)), (count, count))
    return connected_components(adjacency, directed=False)[1]


class SimplexPoints:
    """Places points on edges or triangles of a mesh, following its geometry map.

    Args:
        mesh: The mesh.
        simplices: Point numbers, shape (n_simplices, size).
    """

    def __init__(self, mesh: Mesh, simplices: np.ndarray) -> None:
        self._mesh = mesh
        size = simplices.shape[1]
        near = cells_around(mesh.cells, simplices, size)
        local = local_simplices(mesh.dim, size)
        self._cells = near[find_rows(mesh.cells[near][:, local].reshape(-1, size), simplices) // len(local)]
        self._embedding = (simplices[:, :, None] == mesh.cells[self._cells][:, None, :]).astype(float)

    def at(self, barycentric: np.ndarray) -> np.ndarray:
        """Map coordinates (n_points, size), or (n_simplices, n_points, size), to shape (n_simplices, n_points, dim)."""
        in_cells = barycentric @ self._embedding
        n_simplices, n_points, n_vertices = in_cells.shape
        points = self._mesh.positions(self._cells.repeat(n_points), in_cells.reshape(-1, n_vertices))
        return points.reshape(n_simplices, n_points, self._mesh.dim)


class Children:
    """Looks up the children of items, given the parent of each child."""

    def __init__(self, parents: np.ndarray) -> None:
        self._order = np.argsort(parents, kind="stable")
        self._sorted_parents = parents[self._order].astype(np.int64)

    def of(self, parents: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return all children of the `parents`, and for each child the index of its parent in `parents`."""
        starts = self._sorted_parents.searchsorted(parents, "left")
        counts = self._sorted_parents.searchsorted(parents, "right") - starts
        return self._order[ranges(starts, counts)], np.arange(len(parents)).repeat(counts)


def ranges(starts: np.ndarray, counts: np.ndarray) -> np.ndarray:
    """Concatenate `arange(start, start + count)` for each start and count."""
    ends = counts.cumsum()
    return np.arange(counts.sum()) + (starts - ends + counts).repeat(counts)
