"""The named groups and the data that come with a mesh."""

from collections.abc import Collection, Sequence
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from asmr.meshes.planes import Plane


@dataclass(frozen=True, eq=False)
class NodeSetExtent:
    """The cells, faces and edges of the initial mesh that a node set stands for. New nodes on them join the set.

    Attributes:
        nodes: The set's node numbers.
        cells: Cell numbers.
        triangles: Point numbers, shape (n_triangles, 3). There are none in 2D.
        edges: Point numbers, shape (n_edges, 2).
    """

    nodes: np.ndarray
    cells: np.ndarray
    triangles: np.ndarray
    edges: np.ndarray


@dataclass(frozen=True, eq=False)
class Borders:
    """What remeshing must preserve, besides the groups, so that the input file can be written for the new mesh.

    A file's reader stores a function from the mesh to its `Borders` in `MeshTags.native["borders"]`.

    Attributes:
        cell_marks: An integer for each initial cell. The interfaces between different marks are kept.
        facet_marks: An integer for each initial facet. Facets with a mark other than 0 are kept.
        node_sets: Further node sets, whose extents are kept.
        nodes: Single nodes that are kept. They may be midside nodes.
        has_ties: Whether separate bodies are tied. Where their facets match, they go on matching.
    """

    cell_marks: np.ndarray
    facet_marks: np.ndarray
    node_sets: Sequence[NodeSetExtent] = ()
    nodes: np.ndarray = field(default_factory=lambda: np.empty(0, int))
    has_ties: bool = False


@dataclass(frozen=True, eq=False)
class OriginMap:
    """Relates a remeshed mesh to the input mesh, by whose numbers materials and conditions are assigned.

    Attributes:
        cells: For each cell of the remeshed mesh, an input cell that is in exactly the same groups.
        facets: The same for each facet, or -1 for one that lies on no boundary, interface or group.
        points: For each input point, its number in the remeshed mesh, or -1 if it was not kept.
    """

    cells: np.ndarray
    facets: np.ndarray
    points: np.ndarray


@dataclass(frozen=True, eq=False)
class MeshTags:
    """The groups and data of an initial mesh, by its facet, cell and point numbers. Its refinements share them.

    Attributes:
        cells: The point numbers of the initial cells, shape (n_cells, dim + 1).
        facet_groups: Facet numbers, by name.
        cell_groups: Cell numbers, by name.
        edge_groups: The named curves of a 3D mesh, as point numbers of shape (n_edges, 2).
        point_groups: Point numbers, by name.
        cell_data: Arrays with a row for each cell.
        gmsh_tags: The numbers of Gmsh's physical groups, by dimension and name.
        plane: Where a 2D mesh lies in space.
        quadratic_cells: If the file has quadratic elements, their nodes in the order of `lagrange.indices`, shape
            (n_cells, n_cell_nodes). The points come first among the nodes, and keep their numbers.
        point_data: Arrays with a row for each node.
        node_sets: The extents of the point groups that are node sets.
        sources: Every file that was read.
        native: What only the file's format can hold, under keys that its reader and writer agree on.
        origin_map: The way back to the input mesh, if this mesh was made by remeshing.
        warnings: What the user was warned of when the mesh was read or made.
    """

    cells: np.ndarray
    facet_groups: dict[str, np.ndarray] = field(default_factory=dict)
    cell_groups: dict[str, np.ndarray] = field(default_factory=dict)
    edge_groups: dict[str, np.ndarray] = field(default_factory=dict)
    point_groups: dict[str, np.ndarray] = field(default_factory=dict)
    cell_data: dict[str, np.ndarray] = field(default_factory=dict)
    gmsh_tags: dict[tuple[int, str], int] = field(default_factory=dict)
    plane: Plane = field(default_factory=Plane.horizontal)
    quadratic_cells: np.ndarray | None = None
    point_data: dict[str, np.ndarray] = field(default_factory=dict)
    node_sets: dict[str, NodeSetExtent] = field(default_factory=dict)
    sources: tuple[Path, ...] = ()
    native: dict[str, Any] = field(default_factory=dict)
    origin_map: OriginMap | None = None
    warnings: list[str] = field(default_factory=list)

    @property
    def order(self) -> int:
        """The degree of the file's elements."""
        return 1 if self.quadratic_cells is None else 2

    @property
    def cell_nodes(self) -> np.ndarray:
        """The nodes of the file's elements, shape (n_cells, n_cell_nodes)."""
        return self.cells if self.quadratic_cells is None else self.quadratic_cells

    @property
    def spare_groups(self) -> Collection[str]:
        """The cell groups that only serve to define surfaces, as in Abaqus decks. Their borders are no interfaces."""
        return self.native.get("spare_groups", ())
