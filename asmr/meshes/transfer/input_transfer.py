"""The interface by which the contents of the input file pass to the final mesh."""

from abc import ABC, abstractmethod
from dataclasses import dataclass
from functools import cached_property

import numpy as np
from scipy import sparse

from asmr.meshes.dofs import DofMap
from asmr.meshes.mesh import Mesh
from asmr.meshes.simplices import Children
from asmr.meshes.tags import MeshTags, NodeSetExtent
from asmr.meshes.transfer.transfer import Transfer


@dataclass(frozen=True, eq=False)
class InputTransfer(ABC):
    """Carries what a mesh file refers to (nodes, node sets, edges and faces) to the nodes of the final mesh.

    It extends a `Transfer`, which knows only fields and cells, with the numbers of the file. The *input nodes* are
    those of `tags.cell_nodes`: the points of the input mesh, then the file's midside nodes, if it has any.

    Attributes:
        nodes: The nodes of the final mesh, in the degree that is to be written.
    """

    nodes: DofMap

    @property
    def mesh(self) -> Mesh:
        """The final mesh."""
        return self.nodes.mesh

    @property
    @abstractmethod
    def mesh_transfer(self) -> Transfer:
        """The transfer to the final mesh, by which fields are interpolated."""

    @property
    @abstractmethod
    def tags(self) -> MeshTags:
        """The tags of the input mesh."""

    @property
    @abstractmethod
    def initial(self) -> Mesh:
        """The straight input mesh. It need not have its tags."""

    @property
    @abstractmethod
    def input_vertices(self) -> np.ndarray:
        """For each node, the vertices of an input cell that contains it or has its tags. Shape (n_nodes, dim + 1)."""

    @property
    @abstractmethod
    def interpolation(self) -> sparse.csr_matrix:
        """The matrix (n_nodes, n_input_nodes) that interpolates values given at the input nodes."""

    @property
    @abstractmethod
    def input_nodes(self) -> np.ndarray:
        """The input node that each node is, or -1 for a new node. Shape (n_nodes,)."""

    @abstractmethod
    def node_set_members(self, extent: NodeSetExtent) -> np.ndarray:
        """Return the sorted nodes, old and new, that belong to a node set of the input mesh."""

    @abstractmethod
    def child_simplices(self, simplices: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Find the children of edges or triangles of the input mesh: those of the final mesh that replace them.

        Args:
            simplices: Point numbers, shape (n_simplices, 2) or (n_simplices, 3).

        Returns:
            children: The nodes of each child, in the order of `lagrange.indices`, and oriented like its parent.
            parents: Each child's row in `simplices`.
        """

    @abstractmethod
    def child_sides(self, cells: np.ndarray, sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the cells and sides of the final mesh that replace one side of each of the input `cells`."""

    @cached_property
    def _nodes_by_input_node(self) -> Children:
        """An index, so that each of a file's many node sets costs only its own nodes."""
        return Children(self.input_nodes)
