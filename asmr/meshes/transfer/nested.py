"""Transfer of the input file's contents to a refinement of its mesh."""

from functools import cached_property

import numpy as np
from scipy import sparse

from asmr.meshes.mesh import Mesh, find_rows
from asmr.meshes.simplices import Children, cells_around, distinct_rows, local_simplices, mirrored, node_columns
from asmr.meshes.tags import MeshTags, NodeSetExtent
from asmr.meshes.transfer.input_transfer import InputTransfer
from asmr.meshes.transfer.interpolation import nested_interpolation_matrix
from asmr.meshes.transfer.transfer import NestedTransfer


class NestedInputTransfer(InputTransfer):
    """The transfer from a mesh's initial mesh. It is exact, since each node lies in a known initial cell.

    A node's *support* is the set of initial points in which it has a nonzero barycentric coordinate. They span the
    smallest initial simplex that contains it: a point, an edge, a face or a cell.
    """

    @cached_property
    def mesh_transfer(self) -> NestedTransfer:
        return NestedTransfer(self.initial, self.mesh, self.mesh.cell_origin)

    @property
    def tags(self) -> MeshTags:
        return self.mesh.tags

    @cached_property
    def initial(self) -> Mesh:
        cells = self.tags.cells
        if len(cells) == len(self.mesh):
            return self.mesh.straight
        return Mesh.build(self.mesh.straight.points[: cells.max() + 1], cells)

    @cached_property
    def input_vertices(self) -> np.ndarray:
        return self.tags.cells[self._initial_cells]

    @cached_property
    def interpolation(self) -> sparse.csr_matrix:
        # The file numbers its midside nodes in its own way, so they are no `DofMap`.
        cell_nodes = self.tags.cell_nodes
        parent_nodes = cell_nodes[self._initial_cells]
        return nested_interpolation_matrix(self.tags.order, self._barycentric, parent_nodes, cell_nodes.max() + 1)

    @cached_property
    def input_nodes(self) -> np.ndarray:
        row_starts = self.interpolation.indptr
        has_single_entry = np.diff(row_starts) == 1
        return np.where(has_single_entry, self.interpolation.indices[row_starts[:-1]], -1)

    def transfer_point_data(self, values: np.ndarray) -> np.ndarray:
        """Transfer an array with a row for each input node to the nodes.

        Floats are interpolated. Integers are taken for identifiers, so a new node gets that of the nearest old point.
        """
        is_unchanged = len(values) == len(self.nodes) == len(self.mesh.points) == self.tags.cells.max() + 1
        if is_unchanged:
            return values
        if values.dtype.kind == "f":
            return self.interpolation @ values
        nearest = self.input_vertices[np.arange(len(self.input_vertices)), self._barycentric.argmax(axis=1)]
        return values[np.where(self.input_nodes >= 0, self.input_nodes, nearest)]

    def node_set_members(self, extent: NodeSetExtent) -> np.ndarray:
        is_member = np.zeros(len(self.input_nodes), bool)
        is_member[self._nodes_by_input_node.of(extent.nodes)[0]] = True
        is_member[self._nodes_by_initial_cell.of(extent.cells)[0]] = True

        # Any other new node joins if its support is an edge or a face of one of the extent's simplices.
        candidates, _ = self._new_nodes_by_last_support.of(extent.nodes)
        candidates = candidates[~is_member[candidates]]
        candidates = candidates[np.isin(self._supports[candidates], np.append(extent.nodes, -1)).all(axis=1)]
        support_sizes = (self._supports[candidates] >= 0).sum(axis=1)
        for simplices in (self.tags.cells[extent.cells], extent.triangles, extent.edges):
            n_vertices = simplices.shape[1]
            for size in range(2, min(n_vertices, self.mesh.dim) + 1):
                nodes = candidates[support_sizes == size]
                if len(nodes):
                    subsimplices = simplices[:, local_simplices(n_vertices - 1, size)].reshape(-1, size)
                    is_member[nodes] |= find_rows(subsimplices, self._supports[nodes, -size:]) >= 0
        return np.flatnonzero(is_member)

    def child_simplices(self, simplices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        size = simplices.shape[1]
        candidates = self._simplices_near(simplices)

        # A candidate lies in an initial simplex of its own size if the supports of its vertices have `size` points.
        supports = self._supports[candidates[:, :size]].reshape(len(candidates), size * (self.mesh.dim + 1))
        supports = np.sort(supports, axis=1)
        is_distinct_point = np.diff(supports, axis=1, prepend=-1) > 0
        has_parent = is_distinct_point.sum(axis=1) == size
        parent_points = supports[has_parent][is_distinct_point[has_parent]].reshape(-1, size)

        # A simplex that is listed several times gets its children each time.
        first_listings = find_rows(simplices, simplices)
        rows, parents = Children(find_rows(simplices, parent_points)).of(first_listings)
        children = candidates[has_parent][rows]
        is_reversed = np.linalg.det(self.barycentric_in(children[:, :size], simplices[parents])) < 0
        return mirrored(children, size - 1, self.nodes.degree, is_reversed), parents

    def child_sides(self, cells: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        children, parents = self._cell_children.of(cells)
        facets = self.initial.side_origin[cells, sides]
        rows, child_sides = np.nonzero(self.mesh.side_origin[children] == facets[parents, None])
        return children[rows], child_sides

    def barycentric_in(self, nodes: np.ndarray, simplices: np.ndarray) -> np.ndarray:
        """Return the barycentric coordinates of nodes in initial simplices that contain them.

        Args:
            nodes: Node numbers, shape (n_simplices, n_nodes_each).
            simplices: Point numbers, shape (n_simplices, size).

        Returns:
            Shape (n_simplices, n_nodes_each, size).
        """
        is_same_point = self.input_vertices[nodes][:, :, None, :] == simplices[:, None, :, None]
        return (is_same_point * self._barycentric[nodes][:, :, None, :]).sum(axis=3)

    def _simplices_near(self, simplices: np.ndarray) -> np.ndarray:
        """Return the nodes of the mesh's edges or triangles that are supported by the points of the initial ones."""
        mesh, size = self.mesh, simplices.shape[1]
        is_near = np.isin(mesh.cell_origin, cells_around(self.tags.cells, simplices, size))
        columns = node_columns(mesh.dim, self.nodes.degree, local_simplices(mesh.dim, size))
        near = self.nodes.cells[is_near][:, columns].reshape(-1, columns.shape[1])
        is_supported = np.isin(self._supports, np.append(simplices, -1))
        near = near[is_supported[near[:, :size]].all(axis=(1, 2))]
        return near[distinct_rows(near[:, :size])]

    @cached_property
    def _initial_cells(self) -> np.ndarray:
        return self.mesh_transfer.source_cells(self.nodes)

    @cached_property
    def _barycentric(self) -> np.ndarray:
        return self.mesh_transfer.barycentric(self.nodes)

    @cached_property
    def _supports(self) -> np.ndarray:
        """Each node's support, sorted, and padded in front with -1. Shape (n_nodes, dim + 1)."""
        return np.sort(np.where(self._barycentric > 0, self.input_vertices, -1), axis=1)

    @cached_property
    def _nodes_by_initial_cell(self) -> Children:
        return Children(self._initial_cells)

    @cached_property
    def _new_nodes_by_last_support(self) -> Children:
        return Children(np.where(self.input_nodes < 0, self._supports[:, -1], -1))

    @cached_property
    def _cell_children(self) -> Children:
        return Children(self.mesh.cell_origin)
