"""Transfer of the input file's contents to a remeshed mesh."""

from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse
from scipy.spatial import KDTree

from asmr.meshes.dofs import DofMap
from asmr.meshes.mesh import Mesh, find_rows
from asmr.meshes.remesh.boundary_model import EDGES, FACETS, Classification
from asmr.meshes.simplices import Children, facet_normals, facet_numbers
from asmr.meshes.tags import MeshTags, NodeSetExtent
from asmr.meshes.transfer.input_transfer import InputTransfer
from asmr.meshes.transfer.nested import NestedInputTransfer
from asmr.meshes.transfer.tags import TagTransfer
from asmr.meshes.transfer.transfer import RemeshTransfer

# A smaller interpolation weight is rounding: the new node lies on a facet that the old node is not on.
_MIN_WEIGHT = 1e-6


@dataclass(frozen=True, eq=False)
class RemeshInputTransfer(InputTransfer):
    """The transfer to a remeshed mesh, in two steps.

    The first, `before`, leads from the input mesh to the *source* mesh that was given to the remesher, which may be a
    refinement of it. The second rests on point location for fields. For edges and facets, the parent of a new one is
    the nearest old one on the same curve or surface of the boundary model.

    Attributes:
        tag_transfer: The remesher's, which has the source mesh and its boundary model.
        classification: Where that model lies in the final mesh.
    """

    tag_transfer: TagTransfer
    classification: Classification

    @cached_property
    def before(self) -> NestedInputTransfer:
        """The transfer from the input mesh to the source mesh."""
        return NestedInputTransfer(DofMap(self.tag_transfer.source, self.nodes.degree))

    @cached_property
    def after(self) -> NestedInputTransfer:
        """The transfer from the final mesh's own initial mesh, which gives the nodes of its edges and faces."""
        return NestedInputTransfer(self.nodes)

    @cached_property
    def mesh_transfer(self) -> RemeshTransfer:
        return RemeshTransfer(self.tag_transfer.source, self.mesh)

    @property
    def tags(self) -> MeshTags:
        return self.before.tags

    @property
    def initial(self) -> Mesh:
        return self.before.initial

    @cached_property
    def input_vertices(self) -> np.ndarray:
        return self.tags.cells[self.mesh.input_cells(self.nodes.owners[0])]

    @cached_property
    def source_interpolation(self) -> sparse.csr_matrix:
        """The matrix that interpolates from the nodes of `before`. It has no tiny entries, and its rows sum to 1."""
        matrix = self.mesh_transfer.interpolation_between(self.before.nodes, self.nodes)
        matrix.data[np.abs(matrix.data) < _MIN_WEIGHT] = 0
        matrix.eliminate_zeros()
        row_sums = np.asarray(matrix.sum(axis=1)).ravel()
        return sparse.diags(1 / row_sums) @ matrix

    @cached_property
    def interpolation(self) -> sparse.csr_matrix:
        return self.source_interpolation @ self.before.interpolation

    @cached_property
    def input_nodes(self) -> np.ndarray:
        """The input node that each node is, or -1. Only corners are kept, and the nodes in `Borders.nodes`."""
        input_nodes = np.full(len(self.nodes), -1)
        last_input_point = self.tags.cells.max()
        source_corners = self.tag_transfer.model.corners
        is_input_point = source_corners <= last_input_point
        input_nodes[self.classification.corners[is_input_point]] = source_corners[is_input_point]

        kept_nodes = self.tag_transfer.borders.nodes
        midside_nodes = kept_nodes[kept_nodes > last_input_point]
        if len(midside_nodes):
            self._assign_stand_ins(midside_nodes, input_nodes)
        return input_nodes

    def _assign_stand_ins(self, midside_nodes: np.ndarray, input_nodes: np.ndarray) -> None:
        """Enter in `input_nodes` the nearest free node for each midside node, since a remesher cannot keep those.

        If possible, a node on the boundary stands in for one on the boundary, and an interior one for an interior one.
        """
        was_on_boundary = _is_on_boundary(self.before.nodes)
        is_on_boundary = _is_on_boundary(self.nodes)
        for source_node in np.flatnonzero(np.isin(self.before.input_nodes, midside_nodes)):
            is_free = input_nodes < 0
            is_preferred = is_free & (is_on_boundary == was_on_boundary[source_node])
            candidates = np.flatnonzero(is_preferred if is_preferred.any() else is_free)
            if len(candidates):
                tree = KDTree(self.nodes.points[candidates], balanced_tree=False)
                _, nearest = tree.query(self.before.nodes.points[source_node])
                input_nodes[candidates[nearest]] = self.before.input_nodes[source_node]

    def new_extent(self, extent: NodeSetExtent) -> NodeSetExtent:
        """Return the extent in the final mesh of a node set of the input mesh."""
        return self.tag_transfer.new_extent(extent, self.nodes, self.classification)

    def node_set_members(self, extent: NodeSetExtent) -> np.ndarray:
        kept_members, _ = self._nodes_by_input_node.of(extent.nodes)
        return np.union1d(self.new_extent(extent).nodes, kept_members)

    def child_simplices(self, simplices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        size = simplices.shape[1]
        level = FACETS if size == self.mesh.dim else EDGES
        source_children, parents = self.before.child_simplices(simplices)
        if not len(parents):
            return source_children, parents
        source_simplices = source_children[:, :size]

        model_rows = find_rows(self.tag_transfer.model.levels[level].simplices, source_simplices)
        nearest = self.tag_transfer.nearest_source_simplices(level, model_rows, self.mesh, self.classification)
        new_simplices = self.classification.simplices[level][nearest >= 0]
        nearest = nearest[nearest >= 0]

        source_directions = _directions(self.tag_transfer.source, source_simplices[nearest])
        is_reversed = (_directions(self.mesh, new_simplices) * source_directions).sum(axis=1, keepdims=True) < 0
        children, rows = self.after.child_simplices(np.where(is_reversed, new_simplices[:, ::-1], new_simplices))
        return children, parents[nearest[rows]]

    def child_sides(self, cells: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        new_cells, new_sides, by_input_side = self._model_sides
        rows, _ = by_input_side.of(_side_keys(cells, self.initial.side_origin[cells, sides]))
        return new_cells[rows], new_sides[rows]

    @cached_property
    def _model_sides(self) -> tuple[np.ndarray, np.ndarray, Children]:
        """The cells and sides on the facets of the boundary model, and an index of them by their input side."""
        mesh, source = self.mesh, self.tag_transfer.source
        nearest = self.tag_transfer.nearest_source_facets(mesh, self.classification)
        nearest_by_facet = np.full(mesh.side_origin.max() + 1, -1)
        nearest_by_facet[facet_numbers(mesh, self.classification.simplices[FACETS])] = nearest
        cells, sides = np.nonzero(nearest_by_facet[mesh.side_origin] >= 0)

        model_rows = nearest_by_facet[mesh.side_origin[cells, sides]]
        model_cells, model_sides = self.tag_transfer.model.sides
        old_cells, old_sides = model_cells[model_rows], model_sides[model_rows]
        input_facets = source.side_origin[old_cells, old_sides]

        # The model has an interior facet from one of its cells only. A side that faces the other way is the other's.
        faces_other_way = (mesh.gradients[cells, sides] * source.gradients[old_cells, old_sides]).sum(axis=1) < 0
        neighbours = source.neighbours[old_cells, old_sides]
        old_cells = np.where(faces_other_way & (neighbours >= 0), neighbours, old_cells)
        return cells, sides, Children(_side_keys(source.cell_origin[old_cells], input_facets))


def _side_keys(cells: np.ndarray, facets: np.ndarray) -> np.ndarray:
    """Pack each cell and facet number into one integer."""
    return (cells.astype(np.int64) << 32) + facets


def _is_on_boundary(nodes: DofMap) -> np.ndarray:
    return np.isin(np.arange(len(nodes)), nodes.on_sides(*nodes.mesh.boundary))


def _directions(mesh: Mesh, simplices: np.ndarray) -> np.ndarray:
    """Return vectors that show orientation: the tangents of edges, or the normals of triangles."""
    if simplices.shape[1] == 2:
        return mesh.points[simplices[:, 1]] - mesh.points[simplices[:, 0]]
    return facet_normals(mesh.points, simplices)
