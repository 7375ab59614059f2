"""Reconstructs the smooth boundaries and interfaces that a mesh of linear elements only samples."""

from collections.abc import Sequence

import numpy as np

from asmr import user_warnings
from asmr.errors import InputError
from asmr.meshes.geometry import curves
from asmr.meshes.geometry.curves import ArcChain
from asmr.meshes.geometry.curving import NodeOffsets, inner_points, move_points, with_node_offsets
from asmr.meshes.geometry.smoothing import smooth_kinks
from asmr.meshes.geometry.surfaces import TriangulatedSurface
from asmr.meshes.groups import combination_ids
from asmr.meshes.mesh import Mesh
from asmr.meshes.refinement import split_at_centroids

# A few flat faces that meet at shallow angles are no curved surface. That takes this many gently bent edges, and
# triangles that face in this many directions.
_MIN_BENT_EDGES = 6
_MIN_DIRECTIONS = 4
_EAR_ANGLE = 1.5 * curves.CORNER_ANGLE  # two sides whose normals are nearer than this may lie on one smooth surface


def with_curves(mesh: Mesh, groups: Sequence[str] | None) -> Mesh:
    """Curve the facets of a straight mesh along a smooth shape through its points. A curved mesh stays as it is.

    Args:
        mesh: An initial mesh.
        groups: The facet groups to curve, or cell groups for the facets around them. None stands for all boundaries
            and interfaces. A named group that turns out to be straight gives a warning.
    """
    if mesh.geometry_map is not None:
        return mesh
    if mesh.dim == 2:
        chains = curves.fit_arc_chains(mesh.points, _group_facets(mesh, groups), may_move=True)
        curved = follow_arc_chains(mesh, chains)
    else:
        mesh = split_ears(mesh, _group_sides(mesh, groups))
        node_offsets = TriangulatedSurface(mesh.points, _group_facets(mesh, groups)).node_offsets()
        curved = with_node_offsets(mesh, node_offsets, _boundary_and_interface_edges(mesh))
    for name in groups or ():
        if not _has_curved_cell(curved, name):
            user_warnings.warn(
                f"`curved` leaves the group {name!r} as it is: it is straight between its corners, "
                "which are the turns of over 30 degrees",
            )
    return curved


def without_kinks(mesh: Mesh) -> Mesh:
    """Smooth the kinks between quadratic facets on all boundaries and interfaces. Other meshes stay as they are."""
    return mesh if mesh.geometry_map is None else smooth_kinks(mesh, _group_sides(mesh, None))


def follow_arc_chains(mesh: Mesh, chains: list[ArcChain]) -> Mesh:
    """Move the points of a straight 2D mesh onto arcs, and curve its edges along them.

    Raises:
        InputError: If moving the points inverts a cell.
    """
    if not any(len(chain.edges) for chain in chains):
        return mesh
    edges = np.vstack([chain.edges for chain in chains])
    ends_on_arcs = np.vstack([chain.at(np.eye(2)) for chain in chains]).reshape(-1, 2)
    mesh = move_points(mesh, edges.ravel(), ends_on_arcs, _boundary_and_interface_edges(mesh))
    is_inverted = mesh.volumes <= 0
    if is_inverted.any():
        raise InputError(
            f"the curve near {mesh.format_location(is_inverted)} cuts through the mesh; give it more points"
        )

    touches_arcs = np.isin(mesh.cells, edges).sum(axis=1, keepdims=True) >= 2
    mesh = split_ears(mesh, _group_sides(mesh, None) & touches_arcs)
    nodes_on_arcs = np.vstack([chain.at(inner_points(2)) for chain in chains])
    node_offsets = NodeOffsets(edges, nodes_on_arcs - inner_points(2) @ mesh.points[edges])
    return with_node_offsets(mesh, [node_offsets], _boundary_and_interface_edges(mesh))


def find_faceted_curve(mesh: Mesh) -> np.ndarray | None:
    """Return a point where a straight mesh looks like the polygon of a curved shape, or None if there is none."""
    if mesh.geometry_map is not None:
        return None
    facets = _group_facets(mesh, None)
    if mesh.dim == 3:
        bent_edges = TriangulatedSurface(mesh.points, facets).gently_bent_edges()
        if len(bent_edges) >= _MIN_BENT_EDGES and _count_directions(mesh, facets, bent_edges) >= _MIN_DIRECTIONS:
            return mesh.points[bent_edges[0, 0]]
        return None
    for chain in curves.fit_arc_chains(mesh.points, facets, may_move=True):
        if chain.is_sampled_curve and len(chain.edges):
            return mesh.points[chain.edges[len(chain.edges) // 2, 0]]
    return None


def split_ears(mesh: Mesh, sides: np.ndarray) -> Mesh:
    """Split at its centroid each *ear*: a cell with two sides on one smooth curve or surface.

    Once curved, an ear would have an angle of 180 degrees between those sides, and a Jacobian of zero there.

    Args:
        mesh: A straight mesh. It is returned itself if it has no ears.
        sides: A mask (n_cells, dim + 1) of the facets to be curved. It may have interior ones from one side only.
    """
    is_curved = sides | ((mesh.opposite_sides >= 0) & sides.ravel()[mesh.opposite_sides])
    normals = curves.unit(mesh.gradients)
    # These three are for each pair of a cell's sides.
    are_aligned = normals @ normals.swapaxes(1, 2) > np.cos(_EAR_ANGLE)
    are_curved = is_curved[:, :, None] & is_curved[:, None, :]
    are_distinct = ~np.eye(mesh.dim + 1, dtype=bool)
    is_ear = (are_aligned & are_curved & are_distinct).any(axis=(1, 2))
    return split_at_centroids(mesh, is_ear) if is_ear.any() else mesh


def _has_curved_cell(mesh: Mesh, group: str) -> bool:
    if mesh.geometry_map is None:
        return False
    is_at_group = _group_sides(mesh, [group]).any(axis=1)
    return bool((mesh.geometry_map.patch_of_cell[is_at_group] >= 0).any())


def _count_directions(mesh: Mesh, triangles: np.ndarray, edges: np.ndarray) -> int:
    """Count the distinct normals, up to their sign and to two digits, of the triangles at the edges."""
    vertices = mesh.points[triangles[np.isin(triangles, edges).sum(axis=1) >= 2]]
    normals = curves.unit(np.cross(vertices[:, 1] - vertices[:, 0], vertices[:, 2] - vertices[:, 0]))
    projectors = normals[:, :, None] * normals[:, None, :]
    return len(np.unique(np.round(projectors, 2) + 0.0, axis=0))  # adding zero turns -0 into 0


def _group_sides(mesh: Mesh, groups: Sequence[str] | None) -> np.ndarray:
    """Return a mask (n_cells, dim + 1) with one side for each facet of the groups, as `with_curves` takes them."""
    tags = mesh.tags
    if groups is None:
        is_chosen = mesh.opposite_sides < 0
        facet_groups = list(tags.facet_groups)
        cell_groups = [name for name in tags.cell_groups if name in facet_groups or name not in tags.spare_groups]
    else:
        is_chosen = np.zeros(mesh.cells.shape, bool)
        facet_groups = [name for name in groups if name in tags.facet_groups]
        cell_groups = [name for name in groups if name in tags.cell_groups and name not in facet_groups]
    if facet_groups:
        is_chosen |= np.isin(mesh.side_origin, np.concatenate([tags.facet_groups[name] for name in facet_groups]))
    if cell_groups:
        ids = combination_ids([tags.cell_groups[name] for name in cell_groups], len(tags.cells))[mesh.cell_origin]
        ids_across = np.append(ids, 0)[mesh.neighbours]  # the outside is in no group
        is_chosen |= ids[:, None] != ids_across
    return is_chosen & mesh.one_side_per_facet()


def _group_facets(mesh: Mesh, groups: Sequence[str] | None) -> np.ndarray:
    return mesh.facet_points(*np.nonzero(_group_sides(mesh, groups)))


def _boundary_and_interface_edges(mesh: Mesh) -> np.ndarray:
    facets = _group_facets(mesh, None)
    return facets if mesh.dim == 2 else facets[:, [[0, 1], [1, 2], [0, 2]]].reshape(-1, 2)
