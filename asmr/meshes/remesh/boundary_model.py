"""The boundary representation that remeshing preserves: regions, the surfaces and curves around them, and corners.

It is recovered from a mesh and its tags. An *entity* is, as in Gmsh, one smooth surface or curve on which no tag
changes. Mmg knows regions and entities as *references*, the curves of a 3D mesh as *ridges*.
"""

from collections.abc import Sequence
from dataclasses import dataclass
from functools import cached_property

import numpy as np

from asmr.meshes import lagrange
from asmr.meshes.geometry.curves import angle, unit
from asmr.meshes.mesh import Mesh, find_rows, side_vertices
from asmr.meshes.simplices import Children, component_ids, node_columns

# Indices into the levels of a model or a classification. A 2D mesh has one level, so there both mean the same.
FACETS = 0
EDGES = -1

_CURVED_DEGREE = 6  # of the polynomials that copy curved facets, well above that of the new mesh's geometry
# A simplex is flat if its nodes are this near the span of its vertices, relative to its size and its coordinates.
_FLATNESS_TOLERANCE = 1e-9
_COORDINATE_ROUNDING = 1e-12
# The largest angles within one entity, in radians. Straight facets must be in line but for rounding in the file, while
# curved ones always kink a little.
_MAX_STRAIGHT_KINK = 1e-4
_MAX_CURVED_KINK = np.radians(12)
_DIFFERENCE_STEP = 1e-4  # in barycentric coordinates, for tangents
# The local vertices of each side of an edge (2 vertices) and of a triangle (3). Side i is opposite vertex i.
_SIDES = {2: np.array([[1], [0]]), 3: side_vertices(2)}


@dataclass(frozen=True, eq=False)
class Entities:
    """One level of a boundary model: all its surfaces, as triangles, or all its curves, as edges.

    Attributes:
        simplices: Point numbers, shape (n_simplices, n_vertices).
        ids: The entity of each simplex, numbered from 0. Shape (n_simplices,).
        nodes: The true shape of each simplex, as Lagrange nodes. Shape (n_simplices, n_simplex_nodes, dim).
        degree: The degree of those nodes.
    """

    simplices: np.ndarray
    ids: np.ndarray
    nodes: np.ndarray
    degree: int

    @cached_property
    def representatives(self) -> np.ndarray:
        """The first simplex of each entity, shape (n_entities,)."""
        return np.unique(self.ids, return_index=True)[1]

    @property
    def count(self) -> int:
        """The number of entities."""
        return len(self.representatives)

    @cached_property
    def is_curved(self) -> np.ndarray:
        """Whether each entity has a curved simplex, shape (n_entities,)."""
        return np.bincount(self.ids, _is_curved(self.nodes, self.simplices.shape[1])) > 0

    @cached_property
    def constant_coordinates(self) -> np.ndarray:
        """The coordinates that are the same all over an entity, and NaN for the others. Shape (n_entities, dim)."""
        vertices = self.nodes[:, : self.simplices.shape[1]]
        first_vertex = vertices[self.representatives, 0]
        varies = np.zeros(first_vertex.shape, bool)
        np.logical_or.at(varies, self.ids, (vertices != first_vertex[self.ids, None]).any(axis=1))
        return np.where(varies | self.is_curved[:, None], np.nan, first_vertex)


@dataclass(frozen=True, eq=False)
class Classification:
    """Where a boundary model lies in one mesh of its domain.

    Attributes:
        regions: The region of each cell, shape (n_cells,).
        simplices: For each level, the point numbers of the facets or edges that lie on its entities.
        entity_ids: For each level, the entity of each of those simplices.
        corners: The point at each corner of the model.
    """

    regions: np.ndarray
    simplices: list[np.ndarray]
    entity_ids: list[np.ndarray]
    corners: np.ndarray

    @cached_property
    def cells_by_region(self) -> Children:
        return Children(self.regions)


@dataclass(frozen=True, eq=False)
class _ClassedSimplices:
    """Simplices that are yet to be joined into entities. Only those of the same class may be joined."""

    simplices: np.ndarray
    classes: np.ndarray
    nodes: np.ndarray


class BoundaryModel:
    """Recovers the regions, surfaces, curves and corners of a mesh, each from the borders of the one before.

    Args:
        mesh: The mesh to be remeshed.
        cell_marks: Arrays of shape (n_cells,). The interfaces between different values are kept.
        side_marks: Integer arrays of shape (n_cells, dim + 1). The sides with a mark other than 0 are kept, and so are
            the borders between different marks.
        curves: In 3D, sets of edges to keep, each of shape (n_edges, 2).
        points: Single points to keep.
        is_for_mmg: If so, regions are divided further until each kept edge of a 2D mesh is between two, as Mmg needs.

    Attributes:
        regions: The region of each cell, shape (n_cells,).
        sides: The cell and the side of each facet in `levels[FACETS]`.
        levels: The entities made of facets, and in 3D then those made of edges.
        corners: The sorted points that must stay.
        fixed_edges: In 3D, the rows of `levels[EDGES]` that Mmg cannot change.
        loose_edges: The point numbers of the fixed edges that lie on no kept facet. They end `levels[EDGES]`.
    """

    def __init__(
        self,
        mesh: Mesh,
        cell_marks: Sequence[np.ndarray],
        side_marks: Sequence[np.ndarray],
        curves: Sequence[np.ndarray],
        points: np.ndarray,
        is_for_mmg: bool = True,
    ) -> None:
        self.regions = _regions(mesh, unique_row_ids(cell_marks, len(mesh)), side_marks if is_for_mmg else ())
        degree = 1 if mesh.geometry_map is None else _CURVED_DEGREE
        self.sides, facets = _kept_facets(mesh, self.regions, side_marks, degree)
        self.levels: list[Entities] = []
        self.fixed_edges = np.empty(0, int)
        self.loose_edges = np.empty((0, 2), int)

        if mesh.dim == 2:
            edges = facets
        else:
            named_edges = np.vstack([np.empty((0, 2), int), *curves])
            surfaces, ridges = _join_into_entities(facets, degree, named_edges)
            self.levels.append(surfaces)
            is_loose = find_rows(ridges.simplices, named_edges) < 0
            self.loose_edges = np.unique(np.sort(named_edges[is_loose], axis=1), axis=0)
            points = np.union1d(points, self.loose_edges)
            edges = _kept_edges(mesh, ridges, self.loose_edges, curves, degree)
            self.fixed_edges = edges_to_fix(edges.simplices, surfaces.simplices)

        curve_entities, curve_ends = _join_into_entities(edges, degree, points[:, None])
        self.levels.append(curve_entities)
        self.corners = np.union1d(curve_ends.simplices, points).astype(int)

    def source_classification(self) -> Classification:
        """Return the classification of the mesh that the model was recovered from."""
        simplices = [level.simplices for level in self.levels]
        entity_ids = [level.ids for level in self.levels]
        return Classification(self.regions, simplices, entity_ids, self.corners)


def unique_row_ids(columns: Sequence[np.ndarray], count: int) -> np.ndarray:
    """Number the distinct rows of a table from 0, and return the number of each row.

    Args:
        columns: The table's columns, each of shape (count,). There may be none.
        count: The number of rows.
    """
    ids = np.zeros(count, np.int64)
    for column in columns:
        value_ids = np.unique(column, return_inverse=True)[1]
        ids = np.unique(ids * (value_ids.max(initial=0) + 1) + value_ids, return_inverse=True)[1]
    return ids


def _regions(mesh: Mesh, classes: np.ndarray, side_marks: Sequence[np.ndarray]) -> np.ndarray:
    """Return the region of each cell. Regions are the connected components of the cells of one class."""
    cells, sides = np.nonzero(mesh.neighbours >= 0)
    neighbours = mesh.neighbours[cells, sides]
    is_same_class = classes[cells] == classes[neighbours]

    # In 2D, Mmg keeps an interior edge only between two regions. A greedy colouring parts the cells at marked edges.
    colours = np.zeros(len(mesh), int)
    if mesh.dim == 2:
        is_marked = np.zeros(len(cells), bool)
        for marks in side_marks:
            is_marked |= marks[cells, sides] != 0
        must_part = is_marked & is_same_class
        for cell, neighbour in zip(cells[must_part], neighbours[must_part]):
            if colours[cell] == colours[neighbour]:
                colours[cell] = min({1, 2, 3, 4} - set(colours[mesh.neighbours[cell]]))

    is_joined = is_same_class & (colours[cells] == colours[neighbours])
    return component_ids(len(mesh), cells[is_joined], neighbours[is_joined])


def _kept_facets(
    mesh: Mesh, regions: np.ndarray, side_marks: Sequence[np.ndarray], degree: int
) -> tuple[tuple[np.ndarray, np.ndarray], _ClassedSimplices]:
    """Find the boundary, interface and marked facets. Return their cells and sides, and the facets with classes."""
    regions_across = np.append(regions, -1)[mesh.neighbours]
    is_kept = regions_across != regions[:, None]
    for marks in side_marks:
        is_kept |= marks != 0
    cells, sides = np.nonzero(is_kept & mesh.one_side_per_facet())

    region_pairs = np.sort([regions[cells], regions_across[cells, sides]], axis=0)
    classes = unique_row_ids([*region_pairs, *(marks[cells, sides] for marks in side_marks)], len(cells))
    nodes = _facet_nodes(mesh, cells, sides, degree)
    return (cells, sides), _ClassedSimplices(mesh.facet_points(cells, sides), classes, nodes)


def _facet_nodes(mesh: Mesh, cells: np.ndarray, sides: np.ndarray, degree: int) -> np.ndarray:
    """Sample the true shape of facets at Lagrange nodes. The result has the shape (n_facets, n_facet_nodes, dim)."""
    vertices = np.eye(mesh.dim + 1)[side_vertices(mesh.dim)[sides]]
    barycentric = lagrange.points(mesh.dim - 1, degree) @ vertices
    nodes = mesh.positions(cells.repeat(barycentric.shape[1]), barycentric.reshape(-1, mesh.dim + 1))
    nodes = nodes.reshape(len(cells), -1, mesh.dim)
    nodes[:, : mesh.dim] = mesh.points[mesh.facet_points(cells, sides)]  # so that the vertices have no rounding
    return nodes


def _kept_edges(
    mesh: Mesh, ridges: _ClassedSimplices, loose_edges: np.ndarray, curves: Sequence[np.ndarray], degree: int
) -> _ClassedSimplices:
    """Append the loose edges, which are straight, to the ridges, and divide the classes by the named curves."""
    edges = np.vstack([ridges.simplices, loose_edges])
    nodes = np.vstack([ridges.nodes, lagrange.points(1, degree) @ mesh.points[loose_edges]])
    ridge_classes = np.append(ridges.classes, np.full(len(loose_edges), -1))
    is_on_curves = [find_rows(curve, edges) >= 0 for curve in curves]
    return _ClassedSimplices(edges, unique_row_ids([ridge_classes, *is_on_curves], len(edges)), nodes)


def edges_to_fix(edges: np.ndarray, triangles: np.ndarray) -> np.ndarray:
    """Return the edges that Mmg must leave alone. It loses those on no triangle, and may hang on those on four."""
    found = find_rows(edges, triangles[:, _SIDES[3]].reshape(-1, 2))
    valences = np.bincount(found[found >= 0], minlength=len(edges))
    return np.flatnonzero((valences == 0) | (valences > 3))


def _join_into_entities(
    classed: _ClassedSimplices, degree: int, forced_borders: np.ndarray
) -> tuple[Entities, _ClassedSimplices]:
    """Join triangles into surfaces, or edges into curves.

    A *joint* is an edge between triangles, or a point between edges. It is smooth if just two simplices meet there,
    without a kink, both of one class, and both flat or both curved. Entities are connected through smooth joints.

    Args:
        classed: The triangles or edges.
        degree: The degree of their nodes.
        forced_borders: The point numbers of joints that never count as smooth.

    Returns:
        entities: The surfaces or curves.
        borders: The joints that are not smooth. Those of one class lie between the same entities.
    """
    simplices, classes, nodes = classed.simplices, classed.classes, classed.nodes
    n_simplices, n_vertices = simplices.shape

    # Group the sides of all simplices by joint, and take two sides of each; the same one twice if it is alone.
    sides = simplices[:, _SIDES[n_vertices]].reshape(-1, n_vertices - 1)
    joint_ids = unique_row_ids(list(np.sort(sides, axis=1).T), len(sides))
    sides_by_joint = np.argsort(joint_ids, stable=True)
    valences = np.bincount(joint_ids)
    starts = valences.cumsum() - valences
    side, other_side = sides_by_joint[starts], sides_by_joint[starts + (valences > 1)]
    simplex, other_simplex = side // n_vertices, other_side // n_vertices

    is_curved = _is_curved(nodes, n_vertices)
    conormals = _inward_conormals(nodes, n_vertices, degree).reshape(len(sides), nodes.shape[2])
    max_kinks = np.where(is_curved[simplex] | is_curved[other_simplex], _MAX_CURVED_KINK, _MAX_STRAIGHT_KINK)
    is_smooth = valences == 2
    is_smooth &= angle(conormals[side], -conormals[other_side]) < max_kinks
    is_smooth &= classes[simplex] == classes[other_simplex]
    is_smooth &= is_curved[simplex] == is_curved[other_simplex]
    is_smooth &= find_rows(forced_borders, sides[side]) < 0
    entity_ids = component_ids(n_simplices, simplex[is_smooth], other_simplex[is_smooth])

    # The least, the greatest and the sum of the entities around a joint identify them, if there are up to three.
    border_sides = side[~is_smooth]
    entities_by_joint = entity_ids[sides_by_joint // n_vertices]
    reductions = (np.minimum, np.maximum, np.add) if n_simplices else ()
    signatures = [reduction.reduceat(entities_by_joint, starts)[~is_smooth] for reduction in reductions]
    border_classes = unique_row_ids(signatures, len(border_sides))

    columns = node_columns(n_vertices - 1, degree, _SIDES[n_vertices])
    border_nodes = nodes[border_sides[:, None] // n_vertices, columns[border_sides % n_vertices]]
    borders = _ClassedSimplices(sides[border_sides], border_classes, border_nodes)
    return Entities(simplices, entity_ids, nodes, degree), borders


def _inward_conormals(nodes: np.ndarray, n_vertices: int, degree: int) -> np.ndarray:
    """Return, at the middle of each side of each simplex, the unit tangent that is normal to the side and points in.

    The result has the shape (n_simplices, n_vertices, dim).
    """
    vertices = np.eye(n_vertices)
    middles = vertices[_SIDES[n_vertices]].mean(axis=1)

    def tangents_towards(targets: np.ndarray) -> np.ndarray:
        stepped = lagrange.shape_values(degree, middles + _DIFFERENCE_STEP * (targets - middles))
        return (stepped - lagrange.shape_values(degree, middles)) @ (nodes - nodes[:, :1])

    inward = tangents_towards(vertices)
    if n_vertices == 3:
        along_side = unit(tangents_towards(vertices[_SIDES[n_vertices][:, 0]]))
        inward -= along_side * (inward * along_side).sum(axis=2, keepdims=True)
    return unit(inward)


def _is_curved(nodes: np.ndarray, n_vertices: int) -> np.ndarray:
    """Tell for each simplex whether its nodes leave the line or plane of its vertices."""
    if nodes.shape[1] == n_vertices or not len(nodes):
        return np.zeros(len(nodes), bool)
    offsets = nodes - nodes[:, :1]
    basis = np.linalg.qr(offsets[:, 1:n_vertices].swapaxes(1, 2))[0]
    normal_offsets = offsets - offsets @ basis @ basis.swapaxes(1, 2)
    sizes = np.abs(offsets).max(axis=(1, 2))
    tolerances = _FLATNESS_TOLERANCE * sizes + _COORDINATE_ROUNDING * np.abs(nodes).max(axis=(1, 2))
    return np.abs(normal_offsets).max(axis=(1, 2)) > tolerances
