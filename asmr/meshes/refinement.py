"""Conforming h-refinement, which also tells the parent of each new cell.

| Cells                | Method                                                                     |
|----------------------|----------------------------------------------------------------------------|
| Triangles            | Red-green-blue refinement on longest edges (Verfürth, 1996)                |
| Marked tetrahedra    | Longest-edge bisection (Rivara, 1984; Rivara and Levin, 1992)              |
| All tetrahedra       | Red refinement into eight, along the shortest inner diagonal (Zhang, 1995) |

A curved mesh is refined through its straight mesh, and the geometry map then moves the new points.
"""

import numpy as np
from numba import njit

from asmr.errors import InputError
from asmr.meshes import lagrange
from asmr.meshes.geometry.geometry_map import min_jacobian_ratio
from asmr.meshes.mesh import FittedOrigin, Mesh

# A curved cell has a fault in its geometry if a part of it is still inverted after this many rounds of refinement, and
# has less than this fraction of its volume. Rounds alone do not tell: in a thin shell, each inverts a few new cells.
_MIN_REPAIR_ROUNDS = 12
_MIN_REPAIR_FRACTION = 2.0**-16
_MIN_RELATIVE_DIAMETER = 1e-11  # of the largest coordinate; this leaves about five digits for a cell's shape
_TIE_TOLERANCE = 1e-7  # relative; lengths that differ by less are equal but for rounding


def refine_marked(mesh: Mesh, marked: np.ndarray) -> tuple[Mesh, np.ndarray]:
    """Refine the marked cells, and as many others as keep the mesh conforming.

    Args:
        mesh: The mesh to refine.
        marked: A mask, shape (n_cells,).

    Returns:
        refined: The new mesh, or `mesh` itself if nothing is marked.
        parent: The old cell of each new cell. It is sorted, so siblings are adjacent.
    """
    marked = np.ascontiguousarray(marked, dtype=np.bool_)
    if marked.shape != (len(mesh),):
        raise ValueError(f"expected one mark for each of {len(mesh)} elements, got shape {marked.shape}")
    if not marked.any():
        return mesh, np.arange(len(mesh), dtype=np.int32)
    refined, parent = _split(mesh, marked)
    return _repair_inverted_cells(refined, parent)


def refine_uniformly(mesh: Mesh, times: int = 1) -> Mesh:
    """Split every triangle into 4, or every tetrahedron into 8, `times` times."""
    for _ in range(times):
        refined, parent = _split(mesh, np.ones(len(mesh), bool)) if mesh.dim == 2 else _split_in_eight(mesh)
        mesh, _ = _repair_inverted_cells(refined, parent)
    return mesh


def splittable(mesh: Mesh) -> np.ndarray:
    """Return a mask (n_cells,) of the cells that are large enough to split, given the rounding of coordinates."""
    return mesh.diameters > _MIN_RELATIVE_DIAMETER * np.abs(mesh.points).max()


def split_at_centroids(mesh: Mesh, marked: np.ndarray) -> Mesh:
    """Join each side of the marked cells to the centroid (the Alfeld split). No facet is split, so none hangs."""
    n_vertices = mesh.dim + 1
    parent = np.arange(len(mesh), dtype=np.int32).repeat(np.where(marked, n_vertices, 1))
    cells = mesh.cells[parent]
    side_origin = side_labels(mesh)[parent]

    # Child i keeps side i of its parent, and has the centroid in place of vertex i.
    children = np.flatnonzero(marked[parent])
    centroid_numbers, kept_sides = np.divmod(np.arange(len(children)), n_vertices)
    cells[children, kept_sides] = len(mesh.points) + centroid_numbers
    side_origin[children] = np.where(np.arange(n_vertices) == kept_sides[:, None], side_origin[children], -1)
    points = np.vstack([mesh.straight.points, mesh.straight.centroids[marked]])
    return refined_mesh(mesh, points, cells, side_origin, parent)


def _split(mesh: Mesh, marked: np.ndarray) -> tuple[Mesh, np.ndarray]:
    old_arrays = mesh.straight.points, mesh.cells, side_labels(mesh)
    if mesh.dim == 2:
        points, cells, side_origin, parent = _red_green_blue(*old_arrays, mesh.opposite_sides, marked)
    else:
        points, cells, side_origin, parent = _bisect_longest_edges(*old_arrays, marked)
    return refined_mesh(mesh, points, cells, side_origin, parent), parent


def side_labels(mesh: Mesh) -> np.ndarray:
    """Return the integers (n_cells, dim + 1) that sides hand down to their children, for `refined_mesh`.

    They are the sides' origins. A fitted mesh has two origins to hand down, so its sides are simply numbered.
    """
    if mesh.fitted_origin is None:
        return mesh.side_origin
    return np.arange(mesh.cells.size, dtype=np.int32).reshape(mesh.cells.shape)


def refined_mesh(
    mesh: Mesh, straight_points: np.ndarray, cells: np.ndarray, labels: np.ndarray, parent: np.ndarray
) -> Mesh:
    """Make the refinement of `mesh` from the arrays of its refined straight mesh.

    Args:
        mesh: The mesh before the refinement.
        straight_points: The old points of the straight mesh, followed by the new ones.
        cells: Point numbers, shape (n_new_cells, dim + 1).
        labels: For each new side, the `side_labels` of the old side that it lies on, or -1.
        parent: The old cell of each new cell.
    """
    side_origin, fitted_origin = labels, None
    if mesh.fitted_origin is not None:
        side_origin, fitted_sides = (
            np.append(origins, np.int32(-1))[labels] for origins in (mesh.side_origin, mesh.fitted_origin.sides)
        )
        fitted_origin = FittedOrigin(mesh.fitted_origin.cells[parent], fitted_sides)

    points, geometry_map = straight_points, None
    if mesh.geometry_map is not None:
        geometry_map = mesh.geometry_map.refined(straight_points, parent)
        cell_of_point = np.empty(len(straight_points), int)
        cell_of_point[cells] = np.arange(len(cells))[:, None]
        new = slice(len(mesh.points), None)
        points = np.vstack([mesh.points, geometry_map.mapped(cell_of_point[new], straight_points[new])])
    return Mesh(points, cells, side_origin, mesh.cell_origin[parent], mesh.tags, geometry_map, fitted_origin)


def _repair_inverted_cells(mesh: Mesh, parent: np.ndarray) -> tuple[Mesh, np.ndarray]:
    """Refine further wherever a new cell is too large to follow the geometry map without inverting."""
    if mesh.geometry_map is None:
        return mesh, parent
    is_new = np.bincount(parent)[parent] > 1
    n_rounds = 0
    while (is_inverted := _inverted_cells(mesh, is_new)).any():
        if n_rounds >= _MIN_REPAIR_ROUNDS:
            _check_repairable(mesh, parent, is_inverted)
        mesh, repair_parent = _split(mesh, is_inverted)
        parent = parent[repair_parent]
        is_new = np.bincount(repair_parent)[repair_parent] > 1
        n_rounds += 1
    return mesh, parent


def _check_repairable(mesh: Mesh, parent: np.ndarray, is_inverted: np.ndarray) -> None:
    volumes = mesh.straight.volumes
    is_faulty = is_inverted & (volumes < _MIN_REPAIR_FRACTION * np.bincount(parent, volumes)[parent])
    if is_faulty.any():
        location = mesh.format_location(is_faulty)
        raise InputError(f"the curved element near {location} is too distorted to refine; mesh that place more finely")


def _inverted_cells(mesh: Mesh, is_new: np.ndarray) -> np.ndarray:
    """Mark the cells that are inverted as linear elements, and the new ones that are as quadratic elements."""
    assert mesh.geometry_map is not None
    curved = np.flatnonzero(is_new & (mesh.geometry_map.patch_of_cell >= 0))
    reference_midpoints = lagrange.points(mesh.dim, 2)[mesh.dim + 1 :]
    n_edges = len(reference_midpoints)
    midpoints = mesh.positions(curved.repeat(n_edges), np.tile(reference_midpoints, (len(curved), 1)))
    nodes = np.hstack([mesh.points[mesh.cells[curved]], midpoints.reshape(len(curved), n_edges, mesh.dim)])
    is_inverted = mesh.volumes <= 0
    is_inverted[curved] |= min_jacobian_ratio(nodes, 2) <= 0
    return is_inverted


@njit(cache=True)
def longest_edge(points: np.ndarray, cells: np.ndarray, cell: int) -> tuple[int, int]:
    """Return the two local vertices of a cell's longest edge.

    Lengths that differ only by rounding tie, and point numbers break ties. So neighbours agree on the order of the
    edges they share, and a mesh that is moved or scaled is refined the same way.
    """
    longest, longest_key = 0.0, 0
    first, second = 0, 0
    for i in range(cells.shape[1]):
        for j in range(i):
            a, b = int(cells[cell, i]), int(cells[cell, j])
            key = (max(a, b) << 32) + min(a, b)
            squared = 0.0
            for axis in range(points.shape[1]):
                squared += (points[a, axis] - points[b, axis]) ** 2
            if squared > longest * (1 + _TIE_TOLERANCE) or (
                squared > longest * (1 - _TIE_TOLERANCE) and key < longest_key
            ):
                longest, longest_key = squared, key
                first, second = i, j
    return first, second


def _parent_sides(children: np.ndarray, node_vertices: list[set[int]]) -> np.ndarray:
    """Find, for each side of each child in a table of refinement patterns, the parent's side that it lies on, or -1.

    Args:
        children: The parent's local nodes that make up each child, shape (n_patterns, n_children, dim + 1).
        node_vertices: For each local node, the parent's vertices that it is the mean of.
    """
    all_vertices = set(range(children.shape[-1]))
    parent_sides = np.full(children.shape, -1)
    for pattern, child, side in np.ndindex(children.shape):
        side_nodes = np.delete(children[pattern, child], side)
        involved = set().union(*(node_vertices[node] for node in side_nodes))
        parent_sides[pattern, child, side] = min(all_vertices - involved, default=-1)
    return parent_sides


# Red-green-blue refinement of triangles

# The children of a triangle whose side 0 is its longest. Nodes 3, 4, 5 are the midpoints of sides 0, 1, 2.
# The pattern's number is (side 0 is split) + (side 1 is split) + 2 (side 2 is split). Rows of zeros are padding.
_CHILD_COUNTS = np.array([1, 2, 3, 3, 4])
_CHILD_NODES = np.array(
    [
        [[0, 1, 2], [0, 0, 0], [0, 0, 0], [0, 0, 0]],  # not split
        [[0, 1, 3], [0, 3, 2], [0, 0, 0], [0, 0, 0]],  # green: side 0
        [[0, 1, 3], [0, 3, 4], [4, 3, 2], [0, 0, 0]],  # blue: sides 0 and 1
        [[0, 5, 3], [5, 1, 3], [0, 3, 2], [0, 0, 0]],  # blue: sides 0 and 2
        [[0, 5, 4], [5, 1, 3], [4, 3, 2], [3, 4, 5]],  # red: all sides
    ]
)
_CHILD_SIDES = _parent_sides(_CHILD_NODES, [{0}, {1}, {2}, {1, 2}, {2, 0}, {0, 1}])


@njit(cache=True)
def _red_green_blue(
    points: np.ndarray, cells: np.ndarray, side_origin: np.ndarray, opposite_sides: np.ndarray, marked: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Return the points, cells, side origins and parents of the refined mesh."""
    longest_side = np.empty(len(cells), np.int32)
    for cell in range(len(cells)):
        i, j = longest_edge(points, cells, cell)
        longest_side[cell] = 3 - i - j
    new_points, midpoints = _split_edges(points, cells, opposite_sides, longest_side, marked)
    new_cells, new_side_origin, parent = _apply_patterns(cells, side_origin, longest_side, midpoints)
    return new_points, new_cells, new_side_origin, parent


@njit(cache=True)
def _split_edges(
    points: np.ndarray, cells: np.ndarray, opposite_sides: np.ndarray, longest_side: np.ndarray, marked: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Split all sides of the marked triangles, and then the longest side of any triangle that has a split side.

    Returns:
        points: The old points, then the midpoints.
        midpoints: The point number of each side's midpoint, or -1. Shape (n_cells, 3).
    """
    n_cells, n_points = len(cells), len(points)
    new_points = np.empty((n_points + 3 * n_cells, 2))
    for point in range(n_points):
        new_points[point, 0], new_points[point, 1] = points[point, 0], points[point, 1]
    midpoints = np.full((n_cells, 3), -1, np.int32)
    for start in range(3 * n_cells):
        cell, side = start // 3, start % 3
        if not marked[cell]:
            continue
        # The closure: follow the longest sides from neighbour to neighbour, up to one that is split already.
        while midpoints[cell, side] < 0:
            a, b = cells[cell, side - 1], cells[cell, side - 2]
            for axis in range(2):
                new_points[n_points, axis] = (points[a, axis] + points[b, axis]) / 2
            midpoints[cell, side] = n_points
            opposite = opposite_sides[cell, side]
            if opposite >= 0:
                cell = opposite // 3
                midpoints[cell, opposite % 3] = n_points
                side = longest_side[cell]
            n_points += 1
    return new_points[:n_points].copy(), midpoints


@njit(cache=True)
def _apply_patterns(
    cells: np.ndarray, side_origin: np.ndarray, longest_side: np.ndarray, midpoints: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray]:
    """Replace each triangle by the pattern of its split sides. Return the cells, side origins and parents."""
    capacity = 4 * len(cells)
    new_cells = np.empty((capacity, 3), np.int32)
    new_side_origin = np.empty((capacity, 3), np.int32)
    parent = np.empty(capacity, np.int32)
    nodes = np.empty(6, np.int32)
    n_new = 0
    for cell in range(len(cells)):
        rotation = longest_side[cell]  # makes the longest side the pattern's side 0
        for i in range(3):
            nodes[i] = cells[cell, (rotation + i) % 3]
            nodes[3 + i] = midpoints[cell, (rotation + i) % 3]
        pattern = int(nodes[3] >= 0) + int(nodes[4] >= 0) + 2 * int(nodes[5] >= 0)
        for child in range(_CHILD_COUNTS[pattern]):
            for i in range(3):
                side = _CHILD_SIDES[pattern, child, i]
                new_cells[n_new, i] = nodes[_CHILD_NODES[pattern, child, i]]
                new_side_origin[n_new, i] = side_origin[cell, (rotation + side) % 3] if side >= 0 else -1
            parent[n_new] = cell
            n_new += 1
    return new_cells[:n_new].copy(), new_side_origin[:n_new].copy(), parent[:n_new].copy()


# Longest-edge bisection of tetrahedra


def _bisect_longest_edges(
    points: np.ndarray, cells: np.ndarray, side_origin: np.ndarray, marked: np.ndarray
) -> tuple[np.ndarray, np.ndarray, np.ndarray, np.ndarray]:
    """Bisect the marked cells at their longest edges, and then the cells with hanging nodes, until none is left.

    Returns:
        The points, cells, side origins and parents of the refined mesh.
    """
    parent = np.arange(len(cells), dtype=np.int32)
    # The split edges, in one linked list for each lower end point. `list_head[point]` is a first midpoint, or -1, and
    # `links[midpoint]` holds the higher end of its edge and the next midpoint.
    list_head = np.full(len(points), -1, np.int32)
    links = np.zeros((len(points), 2), np.int32)
    while (n_marked := int(marked.sum())) > 0:
        n_points = len(points)
        points, list_head, links = (_padded(array, n_marked) for array in (points, list_head, links))
        copies = 1 + marked
        cells, side_origin, parent = (array.repeat(copies, axis=0) for array in (cells, side_origin, parent))
        first_copies = np.flatnonzero(marked) + np.arange(n_marked)

        n_points = _bisect_copies(points, n_points, cells, side_origin, first_copies, list_head, links)
        points, list_head, links = points[:n_points], list_head[:n_points], links[:n_points]
        marked = _has_hanging_node(cells, list_head, links)
    return points, cells, side_origin, parent


def _padded(array: np.ndarray, n_rows: int) -> np.ndarray:
    return np.concatenate([array, np.full((n_rows, *array.shape[1:]), -1, array.dtype)])


@njit(cache=True)
def _bisect_copies(
    points: np.ndarray,
    n_points: int,
    cells: np.ndarray,
    side_origin: np.ndarray,
    first_copies: np.ndarray,
    list_head: np.ndarray,
    links: np.ndarray,
) -> int:
    """Turn two adjacent copies of each marked cell into its two halves, in place. Return the new number of points."""
    for cell in first_copies:
        i, j = longest_edge(points, cells, cell)
        low, high = min(cells[cell, i], cells[cell, j]), max(cells[cell, i], cells[cell, j])
        midpoint = list_head[low]
        while midpoint >= 0 and links[midpoint, 0] != high:
            midpoint = links[midpoint, 1]
        if midpoint < 0:
            midpoint = n_points
            n_points += 1
            for axis in range(3):
                points[midpoint, axis] = (points[low, axis] + points[high, axis]) / 2
            links[midpoint, 0], links[midpoint, 1] = high, list_head[low]
            list_head[low] = midpoint
        # In each half the midpoint replaces one end of the edge. The side opposite the other end is the cut.
        cells[cell, i], side_origin[cell, j] = midpoint, -1
        cells[cell + 1, j], side_origin[cell + 1, i] = midpoint, -1
    return n_points


@njit(cache=True)
def _has_hanging_node(cells: np.ndarray, list_head: np.ndarray, links: np.ndarray) -> np.ndarray:
    """Mark the cells that still have both ends of a split edge."""
    hanging = np.zeros(len(cells), np.bool_)
    for cell in range(len(cells)):
        for i in range(4):
            midpoint = list_head[cells[cell, i]]
            while midpoint >= 0 and not hanging[cell]:
                end = links[midpoint, 0]
                hanging[cell] = (
                    end == cells[cell, 0] or end == cells[cell, 1] or end == cells[cell, 2] or end == cells[cell, 3]
                )
                midpoint = links[midpoint, 1]
    return hanging


# Red refinement of tetrahedra

# Nodes 4 to 9 of a tetrahedron are the midpoints of these edges. Node k lies opposite node 13 - k.
_TETRAHEDRON_EDGES = np.array([[0, 1], [0, 2], [0, 3], [1, 2], [1, 3], [2, 3]])
_CORNER_CHILDREN = [[0, 4, 5, 6], [4, 1, 7, 8], [5, 7, 2, 9], [6, 8, 9, 3]]
# The octahedron that the corners leave is cut along the diagonal from node 4, 5 or 6. These nodes go round each.
_AROUND_DIAGONAL = {4: [5, 6, 8, 7], 5: [4, 7, 9, 6], 6: [4, 5, 9, 8]}
_EIGHT_CHILDREN = np.array(
    [
        _CORNER_CHILDREN + [[node, 13 - node, ring[i - 1], ring[i]] for i in range(4)]
        for node, ring in _AROUND_DIAGONAL.items()
    ]
)
_EIGHT_CHILD_SIDES = _parent_sides(_EIGHT_CHILDREN, [{0}, {1}, {2}, {3}, *(set(edge) for edge in _TETRAHEDRON_EDGES)])


def _split_in_eight(mesh: Mesh) -> tuple[Mesh, np.ndarray]:
    old_points = mesh.straight.points
    n_points = len(old_points)
    ends = np.sort(mesh.cells[:, _TETRAHEDRON_EDGES], axis=2).astype(np.int64)
    edge_keys, edge_numbers = np.unique(ends[..., 0] * n_points + ends[..., 1], return_inverse=True)
    low, high = np.divmod(edge_keys, n_points)
    points = np.concatenate([old_points, (old_points[low] + old_points[high]) / 2])
    nodes = np.hstack([mesh.cells, n_points + edge_numbers.reshape(-1, 6).astype(np.int32)])

    diagonals = np.linalg.norm(points[nodes[:, 4:7]] - points[nodes[:, 9:6:-1]], axis=2)
    is_shortest = diagonals <= diagonals.min(axis=1, keepdims=True) * (1 + _TIE_TOLERANCE)
    pattern = is_shortest.argmax(axis=1)

    old_cells = np.arange(len(mesh))[:, None, None]
    cells = nodes[old_cells, _EIGHT_CHILDREN[pattern]].reshape(-1, 4)
    parent_sides = _EIGHT_CHILD_SIDES[pattern]
    side_origin = np.where(parent_sides >= 0, side_labels(mesh)[old_cells, parent_sides], np.int32(-1))
    parent = np.arange(len(mesh), dtype=np.int32).repeat(8)
    return refined_mesh(mesh, points, cells, side_origin.reshape(-1, 4), parent), parent
