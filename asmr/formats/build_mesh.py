"""Building a checked mesh, with its groups and data, from the contents of a file."""

from collections import defaultdict
from dataclasses import dataclass

import numpy as np
from scipy.spatial import KDTree

from asmr import limits, user_warnings
from asmr.errors import InputError
from asmr.formats.contents import Arrays, Block, Contents, concatenate_arrays, concatenate_data
from asmr.formats.mesh_formats import vtk_edges, vtk_node_order
from asmr.formats.names import warn_of
from asmr.meshes.geometry.curving import with_midpoints
from asmr.meshes.mesh import Mesh, format_point
from asmr.meshes.node_sets import node_set_extent
from asmr.meshes.planes import Plane
from asmr.meshes.simplices import are_edges, facet_normals, facet_numbers, mirrored

_COINCIDENCE_TOLERANCE = 1e-10  # nodes coincide if they are nearer than this fraction of the mesh's extent
_MAX_COORDINATE = 1e100  # volumes are products of three coordinates, and must not overflow


@dataclass(frozen=True)
class FileNumbers:
    """The map from a file's rows to the initial mesh, for writers that keep the file's numbering.

    It is stored as `MeshTags.native["numbers"]`.

    Attributes:
        nodes: The initial node of each of the file's points, or -1 if no cell uses the point.
        cells: The initial cell of each of the file's cells.
    """

    nodes: np.ndarray
    cells: np.ndarray


def build_mesh(contents: Contents) -> Mesh:
    """Check the contents of a file, and make a mesh of its elements of the highest dimension.

    Elements of lower dimension only define groups. Repeated cells count once, and unused points are dropped. Quadratic
    cells give the mesh a curved geometry. Whatever else is left out is named in a warning.
    """
    dim = contents.dim
    if dim < 2:
        raise InputError("the file has no triangles or tetrahedra")
    n_points = len(contents.points)
    blocks = [block for block in contents.blocks if len(block.nodes)]
    if any(block.nodes.min() < 0 or block.nodes.max() >= n_points for block in blocks):
        raise InputError("a cell names a node that the file does not have")
    cell_blocks = [block for block in blocks if block.dim == dim]

    file_cells = _stack_cells(cell_blocks, dim)
    kept_rows, cell_of_row = _distinct_cells(file_cells[:, : dim + 1], n_points, contents.may_repeat)
    cells = file_cells if len(kept_rows) == len(file_cells) else file_cells[kept_rows]
    limits.check_elements(len(cells), "the mesh")
    used_points, node_of_point = _number_used_points(cells, dim, n_points)
    coordinates, plane = _mesh_coordinates(contents.points, used_points, dim)
    mesh = _straight_mesh(coordinates, node_of_point.take(cells), plane, contents)

    numbers = FileNumbers(node_of_point, cell_of_row)
    mesh.tags.native["numbers"] = numbers
    mesh.tags.gmsh_tags.update(contents.tags)
    mesh.tags.point_data.update({name: values[used_points] for name, values in contents.point_data.items()})
    _add_cell_data(mesh, cell_blocks, kept_rows, contents.may_repeat)
    _add_groups(mesh, blocks, numbers)
    for name, rows in contents.node_sets.items():
        _add_node_set(mesh, name, node_of_point[rows])

    lower_blocks = [block for block in blocks if block.dim < dim]
    dropped_data = [name for block in lower_blocks for name, values in block.data.items() if values.any()]
    warn_of("data on facets, edges and points is left out", dropped_data)
    _warn_of_coincident_nodes(mesh, node_of_point[_joint_points(contents)])
    return _with_curved_edges(mesh, cell_blocks, contents.points, node_of_point)


def _stack_cells(cell_blocks: list[Block], dim: int) -> np.ndarray:
    """Return the nodes of all cells in one table. If the blocks differ in order, it has only the vertices."""
    if len({block.nodes.shape[1] for block in cell_blocks}) == 1:
        return concatenate_arrays(block.nodes for block in cell_blocks)
    user_warnings.warn("linear and quadratic cells are mixed: the curves are followed, but all count as linear")
    return np.vstack([block.nodes[:, : dim + 1] for block in cell_blocks])


def _distinct_cells(vertices: np.ndarray, n_points: int, may_repeat: bool) -> tuple[np.ndarray, np.ndarray]:
    """Find the cells that a file lists more than once, with their vertices in any order.

    Returns:
        kept_rows: The rows of `vertices` that list a cell for the first time.
        cell_of_row: For each row, the index of its cell in `kept_rows`.
    """
    all_rows = np.arange(len(vertices))
    # Hash each cell as the sum of random keys of its vertices. Hashes sort much faster than rows, and differ for all
    # but one pair of cells in 2^63.
    point_keys = np.random.default_rng(0).integers(2**63, size=n_points)
    hashes = sum(point_keys.take(column) for column in vertices.T)
    if np.diff(np.sort(hashes)).all():
        return all_rows, all_rows

    _, first_with_hash, hash_of_row = np.unique(hashes, return_index=True, return_inverse=True)
    first_row = first_with_hash[hash_of_row]
    is_same_cell = (np.sort(vertices[first_row]) == np.sort(vertices)).all(axis=1)  # and not just the same hash
    first_row = np.where(is_same_cell, first_row, all_rows)
    is_first = first_row == all_rows
    if not may_repeat and not is_first.all():
        user_warnings.warn(f"{(~is_first).sum():,} cell(s) are listed twice, and count once")
    return all_rows[is_first], (is_first.cumsum() - 1)[first_row]


def _number_used_points(cells: np.ndarray, dim: int, n_points: int) -> tuple[np.ndarray, np.ndarray]:
    """Number the file's points that cells use: first the vertices, then the midside nodes.

    Returns:
        used_points: The file's point of each node.
        node_of_point: The node of each of the file's points, or -1.
    """
    is_vertex, is_midside = np.zeros((2, n_points), bool)
    is_vertex[cells[:, : dim + 1]] = True
    is_midside[cells[:, dim + 1 :]] = True
    if (is_vertex & is_midside).any():
        raise InputError("a node is the corner of one cell and the midpoint of another, so the cells do not fit")
    used_points = np.concatenate([np.flatnonzero(is_vertex), np.flatnonzero(is_midside)])
    node_of_point = np.full(n_points, -1, np.int32)
    node_of_point[used_points] = np.arange(len(used_points))
    return used_points, node_of_point


def _mesh_coordinates(file_points: np.ndarray, used_points: np.ndarray, dim: int) -> tuple[np.ndarray, Plane]:
    """Return the nodes' coordinates, shape (n_nodes, dim), and the plane in space that a 2D mesh lies in."""
    points = file_points.take(used_points, axis=0).astype(float, copy=False)
    if not (np.abs(points) < _MAX_COORDINATE).all():
        raise InputError("the mesh has coordinates that are not finite")
    if points.shape[1] <= dim:
        return points, Plane.horizontal()
    plane = Plane.through(points)
    if not plane.is_horizontal:
        user_warnings.warn(
            f"the mesh is refined in its own plane: in expressions, vectors and messages, x runs along "
            f"{format_point(plane.axes[0])} and y along {format_point(plane.axes[1])}",
        )
    return plane.to_plane(points), plane


def _straight_mesh(coordinates: np.ndarray, cells: np.ndarray, plane: Plane, contents: Contents) -> Mesh:
    """Build the straight-sided mesh. The midside nodes of quadratic `cells` go into its tags."""
    dim = contents.dim
    vertices = cells[:, : dim + 1]
    mesh = Mesh.build(coordinates[: vertices.max() + 1], vertices)
    # `Mesh.build` swaps the first two vertices of each cell whose orientation is negative.
    is_flipped = mesh.cells[:, 0] != cells[:, 0]
    quadratic_cells = None
    if cells.shape != vertices.shape:
        in_lagrange_order = cells[:, vtk_node_order(dim, 2).argsort()]
        quadratic_cells = mirrored(in_lagrange_order, dim, 2, is_flipped)
    if dim == 2:
        contents.native["is_clockwise"] = is_flipped
    sources = tuple(contents.sources)
    return mesh.with_tags(plane=plane, quadratic_cells=quadratic_cells, sources=sources, native=contents.native)


def _add_cell_data(mesh: Mesh, cell_blocks: list[Block], kept_rows: np.ndarray, may_repeat: bool) -> None:
    if may_repeat:  # a block that only repeats cells for another group need not repeat their data
        cell_blocks = [block for block in cell_blocks if block.data]
    if not cell_blocks:
        return
    for name, values in concatenate_data([block.data for block in cell_blocks]).items():
        if len(values) <= kept_rows[-1]:
            raise InputError(f"the cell data {name!r} does not cover the mesh")
        mesh.tags.cell_data[name] = values[kept_rows]


def _add_groups(mesh: Mesh, blocks: list[Block], numbers: FileNumbers) -> None:
    """Match the file's elements of each dimension to the mesh's cells, facets, edges or points, and add the groups."""
    for dim in range(mesh.dim + 1):
        blocks_of_dim = [block for block in blocks if block.dim == dim]
        if not blocks_of_dim:
            continue
        if dim == mesh.dim:
            _add_cell_groups(mesh, blocks_of_dim, numbers.cells)
            continue
        vertices = numbers.nodes[np.vstack([block.nodes[:, : dim + 1] for block in blocks_of_dim])]
        if dim == mesh.dim - 1:
            _add_facet_groups(mesh, blocks_of_dim, vertices)
        elif dim == 1:
            _add_edge_groups(mesh, blocks_of_dim, vertices)
        else:
            _add_point_groups(mesh, blocks_of_dim, vertices)


def _add_cell_groups(mesh: Mesh, blocks: list[Block], cells: np.ndarray) -> None:
    mesh.tags.cell_groups.update(_collect_groups(blocks, cells))
    _add_gmsh_entities(mesh, blocks, cells, len(mesh))


def _add_facet_groups(mesh: Mesh, blocks: list[Block], vertices: np.ndarray) -> None:
    """Add the groups, and record each facet's normal as the file orients it. An unlisted facet's is zero."""
    n_facets = mesh.side_origin.max() + 1
    facets = facet_numbers(mesh, vertices)
    is_on_mesh = facets >= 0
    normals = np.zeros((n_facets, mesh.dim), np.float32)
    # In reverse, so that the first listing of a facet is assigned last, and counts.
    normals[facets[is_on_mesh][::-1]] = facet_normals(mesh.points, vertices[is_on_mesh][::-1])
    mesh.tags.native["facing"] = normals
    mesh.tags.facet_groups.update(_collect_groups(blocks, facets))
    _add_gmsh_entities(mesh, blocks, facets, n_facets)


def _add_edge_groups(mesh: Mesh, blocks: list[Block], vertices: np.ndarray) -> None:
    """Add the groups of edges of a 3D mesh. Edges have no numbers, so a group holds their vertices."""
    rows_on_mesh = np.where(are_edges(mesh, vertices), np.arange(len(vertices)), -1)
    for name, rows in _collect_groups(blocks, rows_on_mesh).items():
        mesh.tags.edge_groups[name] = vertices[rows]


def _add_point_groups(mesh: Mesh, blocks: list[Block], nodes: np.ndarray) -> None:
    vertices = np.where(nodes < len(mesh.points), nodes, -1).ravel()  # a midside node is no point of the mesh
    mesh.tags.point_groups.update(_collect_groups(blocks, vertices))


def _collect_groups(blocks: list[Block], mesh_numbers: np.ndarray) -> Arrays:
    """Merge the groups of blocks of one dimension, and return those that have members on the mesh.

    Args:
        blocks: The blocks, in the file's order.
        mesh_numbers: For each of their elements in turn, its number in the mesh, or -1 if it is not on the mesh.
    """
    members_by_block = defaultdict(list)
    start = 0
    for block in blocks:
        for name, rows in block.groups.items():
            members_by_block[name].append(mesh_numbers[start + rows])
        start += len(block.nodes)
    groups = {}
    for name, member_arrays in members_by_block.items():
        members = _members_on_mesh(name, concatenate_arrays(member_arrays))
        if len(members):
            groups[name] = members
    return groups


def _members_on_mesh(name: str, members: np.ndarray) -> np.ndarray:
    """Return a group's distinct members in ascending order. Those that are -1 are dropped, with a warning."""
    members = np.sort(members)
    if len(members) and members[0] < 0:
        user_warnings.warn(f"part of the group {name!r} is not on the mesh and is left out")
    return members[np.diff(members, prepend=-1) > 0]


def _add_gmsh_entities(mesh: Mesh, blocks: list[Block], mesh_numbers: np.ndarray, count: int) -> None:
    """Record the entity tag of each of the `count` cells or facets, or 0, if all the blocks have entities."""
    entities = [block.entities for block in blocks if block.entities is not None]
    if len(entities) < len(blocks):
        return
    is_on_mesh = mesh_numbers >= 0
    entity_tags = np.zeros(count, np.int32)
    entity_tags[mesh_numbers[is_on_mesh]] = concatenate_arrays(entities)[is_on_mesh]
    mesh.tags.native.setdefault("entities", {})[blocks[0].dim] = entity_tags


def _add_node_set(mesh: Mesh, name: str, nodes: np.ndarray) -> None:
    """Add a node set, and groups of the same name for its vertices and for the facets and edges that it covers."""
    tags = mesh.tags
    nodes = _members_on_mesh(name, nodes)
    if not len(nodes):
        return
    extent = node_set_extent(mesh, nodes, tags.cell_nodes)
    tags.node_sets[name] = extent
    vertices = nodes[nodes < len(mesh.points)]
    if len(vertices):
        tags.point_groups[name] = vertices
    if tags.order == 2 and len(vertices) == len(nodes):
        # A set without any midside nodes still names the facets and edges between its vertices.
        extent = node_set_extent(mesh, vertices, mesh.cells)
    facets = extent.edges if mesh.dim == 2 else extent.triangles
    if len(facets) and name not in tags.facet_groups:
        tags.facet_groups[name] = np.unique(facet_numbers(mesh, facets))
    if mesh.dim == 3 and len(extent.edges):
        tags.edge_groups.setdefault(name, extent.edges)


def _joint_points(contents: Contents) -> np.ndarray:
    """Return the rows of the points in a file's `joint_groups`."""
    rows = [np.empty(0, int)]
    facet_blocks = [block for block in contents.blocks if block.dim == contents.dim - 1]
    for name in contents.joint_groups:
        rows += [block.nodes[block.groups[name]].ravel() for block in facet_blocks if name in block.groups]
        if name in contents.node_sets:
            rows.append(contents.node_sets[name])
    return np.concatenate(rows)


def _warn_of_coincident_nodes(mesh: Mesh, joint_nodes: np.ndarray) -> None:
    """Warn if boundary vertices coincide, which usually means that bodies were meshed apart and never merged.

    At the `joint_nodes`, the file says how the pieces meet.
    """
    boundary_vertices = np.flatnonzero(np.bincount(mesh.facet_points(*mesh.boundary).ravel()))
    points = mesh.points[boundary_vertices]
    tolerance = _COINCIDENCE_TOLERANCE * np.ptp(points, axis=0).max()
    # The nearest point to each is itself, so ask for the second. Past the tolerance, its distance is infinite.
    distances, _ = KDTree(points, balanced_tree=False).query(points, [2], distance_upper_bound=tolerance)
    is_coincident = np.isfinite(distances.ravel()) & ~np.isin(boundary_vertices, joint_nodes)
    if is_coincident.any():
        user_warnings.warn(
            f"pieces of the mesh touch at {is_coincident.sum():,} coincident nodes, the first at "
            f"{format_point(points[is_coincident.argmax()])}, and are not joined there; unless that is a crack or a "
            "contact, merge the duplicate nodes",
        )


def _with_curved_edges(
    mesh: Mesh, cell_blocks: list[Block], file_points: np.ndarray, node_of_point: np.ndarray
) -> Mesh:
    """Curve the mesh so that its edges pass through the midside nodes of the file's quadratic cells, if any."""
    n_vertices = mesh.dim + 1
    quadratic_tables = [block.nodes for block in cell_blocks if block.nodes.shape[1] > n_vertices]
    if not quadratic_tables:
        return mesh
    cells = concatenate_arrays(quadratic_tables)
    midpoints = file_points[cells[:, n_vertices:].ravel()].astype(float)
    if midpoints.shape[1] > mesh.dim:
        midpoints = mesh.tags.plane.to_plane(midpoints)
    edges = node_of_point[cells[:, vtk_edges(mesh.dim)]].reshape(-1, 2)
    return with_midpoints(mesh, edges, midpoints)
