"""Infers what a node set stands for: a region, a surface, a curve or single points.

A file lists only the nodes of a set, such as an Abaqus *NSET, but refinement must decide which new nodes join it. It is
not enough that all nodes of an element are in the set. An element that cuts across the corner of a fixed boundary has
all its nodes there, and its interior must not become fixed. So the heuristics here go from cells to faces to edges, and
accept each only if it explains nodes that are not yet explained.
"""

import numpy as np

from asmr.meshes.geometry import curves
from asmr.meshes.mesh import Mesh, find_rows, side_vertices
from asmr.meshes.simplices import component_ids, distinct_rows, local_simplices, node_columns
from asmr.meshes.tags import NodeSetExtent


def node_set_extent(mesh: Mesh, nodes: np.ndarray, cell_nodes: np.ndarray) -> NodeSetExtent:
    """Infer the cells, faces and edges that a node set stands for.

    Args:
        mesh: An initial mesh.
        nodes: The node numbers in the set.
        cell_nodes: The nodes of the mesh's linear or quadratic elements, shape (n_cells, n_cell_nodes).
    """
    degree = 1 if cell_nodes.shape == mesh.cells.shape else 2
    is_member = np.zeros(cell_nodes.max() + 1, bool)
    is_member[nodes] = True

    member_points = np.flatnonzero(is_member[: len(mesh.points)])
    touched_cells, n_member_points = np.unique(mesh.cells_at_points[member_points].indices, return_counts=True)
    near_cells = touched_cells[n_member_points >= 2].astype(np.int64)
    is_in_region = is_member[cell_nodes[near_cells]].all(axis=1)
    if not _is_region(mesh, near_cells[is_in_region], is_member, cell_nodes):
        is_in_region[:] = False
    region = near_cells[is_in_region]
    is_unexplained = is_member.copy()
    is_unexplained[cell_nodes[region]] = False

    def candidates(size: int) -> np.ndarray:
        """Return the nodes of the edges (size 2) or triangles (3) in the set that have a node yet unexplained."""
        columns = node_columns(mesh.dim, degree, local_simplices(mesh.dim, size))
        simplices = cell_nodes[near_cells[~is_in_region]][:, columns].reshape(-1, columns.shape[1])
        simplices = simplices[is_member[simplices].all(axis=1) & is_unexplained[simplices].any(axis=1)]
        return simplices[distinct_rows(simplices[:, :size])]

    boundary_facets = _boundary_facets_in_set(mesh, is_member, cell_nodes, degree)
    if mesh.dim == 3:
        boundary_facets = _without_lone_triangles(boundary_facets, is_unexplained)
        is_unexplained[boundary_facets] = False
        interior_facets = _without_lone_triangles(candidates(3), is_unexplained)
        is_unexplained[interior_facets] = False
        triangles = np.vstack([boundary_facets, interior_facets])[:, :3]
        edges = _without_chords(mesh, candidates(2), candidates(3))
    else:
        is_unexplained[boundary_facets] = False
        triangles = np.empty((0, 3), int)
        interior_edges = _without_chords(mesh, candidates(2), candidates(3))
        edges = np.vstack([boundary_facets[:, :2], interior_edges])
    return NodeSetExtent(np.flatnonzero(is_member), region, triangles, edges)


def _is_region(mesh: Mesh, cells: np.ndarray, is_member: np.ndarray, cell_nodes: np.ndarray) -> bool:
    """Decide whether the set stands for the `cells`, which are those that have all their nodes in it.

    It does if they enclose an interior point, or if they explain all its nodes and it is not just the whole boundary.
    """
    if len(cells) == 0:
        return False
    if len(cells) == len(mesh):
        return True
    is_on_boundary = np.zeros(len(mesh.points), bool)
    is_on_boundary[mesh.facet_points(*mesh.boundary)] = True
    points, n_cells_inside = np.unique(mesh.cells[cells], return_counts=True)
    has_only_these_cells = n_cells_inside == mesh.cells_at_points[points].getnnz(axis=1)
    is_enclosed = has_only_these_cells & ~is_on_boundary[points]
    if is_enclosed.any():
        return True
    is_whole_boundary = np.array_equal(is_member[: len(mesh.points)], is_on_boundary)
    return not is_whole_boundary and len(np.unique(cell_nodes[cells])) == is_member.sum()


def _boundary_facets_in_set(mesh: Mesh, is_member: np.ndarray, cell_nodes: np.ndarray, degree: int) -> np.ndarray:
    """Return the nodes of the boundary facets that the set covers."""
    cells, sides = mesh.boundary
    facets = cell_nodes[cells[:, None], node_columns(mesh.dim, degree, side_vertices(mesh.dim))[sides]]
    is_covered = is_member[facets].all(axis=1)
    # A quadratic triangle that cuts a corner has a midside node outside the set, so only linear ones need the test.
    if mesh.dim == 3 and degree == 1 and is_covered.any():
        is_covered &= ~_cuts_a_corner(mesh, facets, is_covered)
    return facets[is_covered]


def _cuts_a_corner(mesh: Mesh, triangles: np.ndarray, is_covered: np.ndarray) -> np.ndarray:
    """Mark the boundary triangles that the set covers by accident.

    Covered triangles form smooth patches. A patch is an accident if it fills only some of its smooth face of the part,
    and other patches explain all its nodes.

    Args:
        mesh: A 3D mesh.
        triangles: The point numbers of all facets of `mesh.boundary`.
        is_covered: Whether all points of each are in the set.
    """
    near = np.flatnonzero(np.isin(triangles, triangles[is_covered]).sum(axis=1) >= 2)
    triangles_near, covered = triangles[near], is_covered[near]
    cells, sides = mesh.boundary
    normals = curves.unit(mesh.gradients[cells[near], sides[near]])

    one, other = _adjacent_triangles(triangles_near, len(mesh.points))
    is_smooth = curves.angle(normals[one], normals[other]) < curves.CORNER_ANGLE
    is_joined = is_smooth & covered[one] & covered[other]
    patch_ids = component_ids(len(near), one[is_joined], other[is_joined])

    ends_within_face = is_smooth & (covered[one] != covered[other])
    is_partial = np.isin(patch_ids, patch_ids[np.concatenate([one[ends_within_face], other[ends_within_face]])])

    incidences = np.column_stack([triangles_near[covered].ravel(), patch_ids[covered].repeat(3)])
    points, patches = np.unique(incidences, axis=0).T
    is_in_one_patch = np.bincount(points)[points] == 1
    has_exclusive_point = np.isin(patch_ids, patches[is_in_one_patch])

    explained_points = triangles_near[covered & (has_exclusive_point | ~is_partial)]
    is_accident = np.zeros(len(triangles), bool)
    is_accident[near] = is_partial & ~has_exclusive_point & np.isin(triangles_near, explained_points).all(axis=1)
    return is_accident


def _edge_keys(triangles: np.ndarray, n_points: int) -> np.ndarray:
    """Return an integer that identifies each edge of each triangle, shape (n_triangles, 3)."""
    return np.sort(triangles[:, local_simplices(2, 2)], axis=2).astype(np.int64) @ [n_points, 1]


def _adjacent_triangles(triangles: np.ndarray, n_points: int) -> tuple[np.ndarray, np.ndarray]:
    """Return the pairs of triangles that share an edge, as two arrays of rows."""
    keys = _edge_keys(triangles, n_points).ravel()
    order = np.argsort(keys)
    is_pair = np.diff(keys[order]) == 0
    return order[:-1][is_pair] // 3, order[1:][is_pair] // 3


def _without_lone_triangles(triangles: np.ndarray, is_unexplained: np.ndarray) -> np.ndarray:
    """Drop the triangles that share no edge, as mere turns of a curve, unless the triangles explain every node."""
    if np.isin(np.flatnonzero(is_unexplained), triangles).all():
        return triangles
    _, edge_ids, counts = np.unique(_edge_keys(triangles, len(is_unexplained)), return_inverse=True, return_counts=True)
    has_neighbour = (counts[edge_ids].reshape(-1, 3) > 1).any(axis=1)
    return triangles[has_neighbour]


def _without_chords(mesh: Mesh, edges: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Drop the longest edge of each triangle: a curve that turns round a triangle follows the two shorter ones."""
    triangle_edges = triangles[:, local_simplices(2, 2)]
    lengths = np.linalg.norm(mesh.points[triangle_edges[:, :, 0]] - mesh.points[triangle_edges[:, :, 1]], axis=2)
    chords = triangle_edges[np.arange(len(triangles)), lengths.argmax(axis=1)]
    return edges[find_rows(chords, edges[:, :2]) < 0, :2]
