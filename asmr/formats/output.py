"""A refined mesh as writers need it: nodes in space, and the elements and groups of each dimension."""

import itertools
import re
from dataclasses import dataclass, field, replace
from functools import cached_property
from typing import NamedTuple

import numpy as np

from asmr.formats.contents import Arrays, groups_from_tags, is_tag_array
from asmr.formats.mesh_formats import TAG_ARRAYS, vtk_node_order
from asmr.formats.names import warn_of
from asmr.meshes.dofs import DofMap
from asmr.meshes.groups import inherited_groups
from asmr.meshes.mesh import Mesh, side_vertices
from asmr.meshes.simplices import facet_normals, mirrored, node_columns
from asmr.meshes.transfer.nested import NestedInputTransfer

_MAX_TAG = 2**31 - 1  # other programs read tags as 32-bit integers
_TAG_AS_NAME = re.compile("[1-9][0-9]{0,8}")


class GroupCombinations(NamedTuple):
    """A partition of elements by the groups that they are in, which may overlap.

    Attributes:
        of_element: The index of each element's combination, shape (n_elements,).
        groups: The names of the groups in each combination, smallest group first. It is empty for elements in no group.
    """

    of_element: np.ndarray
    groups: list[tuple[str, ...]]


class ExclusiveTags(NamedTuple):
    """Groups expressed with one tag for each element.

    Attributes:
        of_element: The tag of each element, or 0 if it is in no group, shape (n_elements,).
        of_group: The tags whose elements together make up each group.
    """

    of_element: np.ndarray
    of_group: dict[str, list[int]]


@dataclass(frozen=True, eq=False)
class OutputBlock:
    """The elements of one dimension that are written, with their groups.

    Groups are defined on the initial mesh. An element is in the groups of its origin: the initial cell, facet, edge or
    point that it lies in.

    Attributes:
        dim: The dimension of the elements.
        elements: Their nodes, in VTK's node order, shape (n_elements, n_nodes_per_element).
        origins: The origin of each, shape (n_elements,).
        groups: The origins that are in each group.
        input_tags: The tags that groups had in the input file, by dimension and name.
    """

    dim: int
    elements: np.ndarray
    origins: np.ndarray
    groups: Arrays
    input_tags: dict[tuple[int, str], int]

    @cached_property
    def members(self) -> Arrays:
        """The rows of `elements` that are in each group, in ascending order."""
        return inherited_groups(self.groups, self.origins)

    @cached_property
    def _n_origins(self) -> int:
        return self.origins.max(initial=-1) + 1

    @cached_property
    def tags(self) -> dict[str, int]:
        """A distinct positive tag for each group: that of the input, or else the number that names it, or a new one."""
        name_of_tag = {}
        for (dim, name), tag in self.input_tags.items():
            if dim == self.dim and name in self.groups:
                name_of_tag[tag] = name
        for name in self.groups:
            if _TAG_AS_NAME.fullmatch(name) and (self.dim, name) not in self.input_tags:
                name_of_tag.setdefault(int(name), name)
        kept_tags = {name: tag for tag, name in name_of_tag.items() if 0 < tag <= _MAX_TAG}
        new_tags = itertools.count(max(kept_tags.values(), default=0) + 1)
        return {name: kept_tags[name] if name in kept_tags else next(new_tags) for name in self.groups}

    @cached_property
    def combinations(self) -> GroupCombinations:
        """The combinations of groups that occur among the elements."""
        # Partition refinement: all origins start in the empty combination, and each group in turn moves its members
        # from their present combinations to new ones that also have this group.
        combination_of_origin = np.zeros(self._n_origins, np.int64)
        combinations: list[tuple[str, ...]] = [()]
        for name in sorted(self.groups, key=lambda name: len(self.groups[name])):
            members = self.groups[name]
            previous = combination_of_origin[members]
            distinct_previous = np.flatnonzero(np.bincount(previous))
            combination_of_origin[members] = len(combinations) + distinct_previous.searchsorted(previous)
            combinations += [(*combinations[index], name) for index in distinct_previous]

        combination_of_element = combination_of_origin[self.origins]
        is_used = np.bincount(combination_of_element, minlength=len(combinations)) > 0
        index_among_used = is_used.cumsum() - 1
        used_combinations = list(itertools.compress(combinations, is_used))
        return GroupCombinations(index_among_used[combination_of_element], used_combinations)

    @cached_property
    def exclusive_tags(self) -> ExclusiveTags:
        """The groups for formats that have one tag for each element.

        Each combination of groups gets a tag of its own: that of its smallest group if it is still free, or else a new
        one. Combinations of fewer groups choose first, so elements that are in one group only have that group's tag.
        """
        combination_of_element, combinations = self.combinations
        free_tags = dict(self.tags)
        new_tags = itertools.count(max(self.tags.values(), default=0) + 1)
        tag_of_combination = np.zeros(len(combinations), np.int32)
        tags_of_group: dict[str, list[int]] = {name: [] for name in self.groups}
        for index in sorted(range(len(combinations)), key=lambda index: len(combinations[index])):
            names = combinations[index]
            if not names:
                continue
            smallest = names[0]
            tag = free_tags.pop(smallest) if smallest in free_tags else next(new_tags)
            tag_of_combination[index] = tag
            for name in names:
                tags_of_group[name].append(tag)
        return ExclusiveTags(tag_of_combination[combination_of_element], tags_of_group)


@dataclass(frozen=True, eq=False)
class Output:
    """What a writer stores: a refined mesh, with the input's groups and data transferred to it, and the solution.

    Attributes:
        nodes: The nodes of the written elements, of degree 1 or 2.
        fields: The solution, as arrays with a row for each node.
        model: The model of a 2D problem, such as plane strain.
    """

    nodes: DofMap
    fields: Arrays = field(default_factory=dict)
    model: str | None = None

    @property
    def mesh(self) -> Mesh:
        return self.nodes.mesh

    @property
    def order(self) -> int:
        return self.nodes.degree

    @cached_property
    def input_transfer(self) -> NestedInputTransfer:
        """The transfer of point data, node sets and edges from the initial mesh to the nodes."""
        return NestedInputTransfer(self.nodes)

    @cached_property
    def points(self) -> np.ndarray:
        """The coordinates of the nodes in space, shape (n_nodes, 3). A 2D mesh is back in the input's plane."""
        points = self.mesh.points if self.order == 1 else self.nodes.points
        return self.mesh.tags.plane.to_space(points) if self.mesh.dim == 2 else points

    @cached_property
    def points_without_zero_z(self) -> np.ndarray:
        """The `points`, with only two coordinates if the mesh is 2D and lies in the plane z = 0."""
        needs_z = self.mesh.dim == 3 or self.points[:, 2].any()
        return self.points if needs_z else self.points[:, :2]

    @cached_property
    def point_data(self) -> Arrays:
        """The input's point data at the nodes, and the fields."""
        tags = self.mesh.tags
        warn_of("the solution replaces the input's point data", (n for n in tags.point_data if n in self.fields))
        data = {name: self.input_transfer.transfer_point_data(values) for name, values in tags.point_data.items()}
        for name, values in self.fields.items():
            is_plane_vector = values.shape[1:] == (2,)  # viewers take only three components for a vector
            data[name] = values @ tags.plane.axes if is_plane_vector else values
        return data

    @cached_property
    def node_sets(self) -> Arrays:
        """The nodes of each point group and node set. A node set gains the new nodes within its extent."""
        tags = self.mesh.tags
        return tags.point_groups | {
            name: self.input_transfer.node_set_members(extent) for name, extent in tags.node_sets.items()
        }

    def is_isolated_points(self, name: str) -> bool:
        """Return whether one of the `node_sets` covers no edge, facet or cell, so that point elements can hold it."""
        extent = self.mesh.tags.node_sets.get(name)
        return extent is None or not (len(extent.cells) or len(extent.triangles) or len(extent.edges))

    @property
    def extended_node_sets(self) -> list[str]:
        """The names of the `node_sets` that cover edges, facets or cells."""
        return [name for name in self.node_sets if not self.is_isolated_points(name)]

    @cached_property
    def material_array(self) -> str | None:
        """The name of the cell data that solvers take for material numbers, if there is any."""
        data = self.mesh.tags.cell_data
        return next((name for name in TAG_ARRAYS if name in data and is_tag_array(data[name])), None)

    @cached_property
    def are_groups_material_numbers(self) -> bool:
        """Whether a reader would make exactly the present cell groups from the `material_array`."""
        if self.material_array is None:
            return False
        groups = self.mesh.tags.cell_groups
        implied = groups_from_tags(self.mesh.tags.cell_data[self.material_array].ravel(), with_zero=True)
        return implied.keys() == groups.keys() and all(np.array_equal(implied[name], groups[name]) for name in groups)

    @cached_property
    def cells(self) -> OutputBlock:
        mesh = self.mesh
        return self._block(mesh.dim, self.nodes.cells, mesh.cell_origin, mesh.tags.cell_groups)

    def with_input_orientation(self, block: OutputBlock) -> OutputBlock:
        """Orient a block's 2D cells or facets as the input file did, since solvers take signs from their normals."""
        mesh = self.mesh
        native = mesh.tags.native
        if block.dim == mesh.dim == 2 and "is_clockwise" in native:
            is_reversed = native["is_clockwise"][block.origins]
        elif block.dim == mesh.dim - 1 and "facing" in native:
            normals = facet_normals(mesh.straight.points, block.elements[:, : mesh.dim])
            input_normals = native["facing"][block.origins]
            is_reversed = (normals * input_normals).sum(axis=1) < 0
        else:
            return block
        to_vtk_order = vtk_node_order(block.dim, self.order)
        in_lagrange_order = block.elements[:, to_vtk_order.argsort()]
        oriented = mirrored(in_lagrange_order, block.dim, self.order, is_reversed)
        return replace(block, elements=oriented[:, to_vtk_order])

    def grouped_local_facets(self, extra_facets: np.ndarray | None = None) -> tuple[np.ndarray, np.ndarray]:
        """Find the facets that are in any group, or that lie on the initial facets `extra_facets`.

        Returns:
            The cell and the local facet of each, both of shape (n_facets,). An interior facet is listed once.
        """
        mesh = self.mesh
        initial_facets = list(mesh.tags.facet_groups.values())
        if extra_facets is not None:
            initial_facets.append(extra_facets)
        if not initial_facets:
            return np.empty(0, int), np.empty(0, int)
        # The last entry is for the origin -1, of facets that lie inside an initial cell.
        is_wanted = np.zeros(mesh.side_origin.max() + 2, bool)
        is_wanted[np.concatenate(initial_facets)] = True
        is_wanted[-1] = False
        half_facets = np.flatnonzero(is_wanted.take(mesh.side_origin))  # as cell * (dim + 1) + local facet
        is_listed = mesh.opposite_sides.ravel()[half_facets] < half_facets
        return np.divmod(half_facets[is_listed], mesh.dim + 1)

    def facets(self, extra_facets: np.ndarray | None = None) -> OutputBlock:
        """Return the block of the facets that are in any group, or that lie on the initial facets `extra_facets`."""
        mesh = self.mesh
        cells, local_facets = self.grouped_local_facets(extra_facets)
        local_nodes = node_columns(mesh.dim, self.order, side_vertices(mesh.dim))
        nodes = self.nodes.cells[cells[:, None], local_nodes[local_facets]]
        return self._block(mesh.dim - 1, nodes, mesh.side_origin[cells, local_facets], mesh.tags.facet_groups)

    @cached_property
    def point_and_edge_blocks(self) -> list[OutputBlock]:
        """The block of the isolated points that are in groups, and in 3D that of such edges, each if there are any."""
        blocks = []
        point_groups = {name: nodes for name, nodes in self.node_sets.items() if self.is_isolated_points(name)}
        if point_groups:
            nodes = np.unique(np.concatenate(list(point_groups.values())))
            blocks.append(OutputBlock(0, nodes[:, None], nodes, point_groups, self.mesh.tags.gmsh_tags))
        if self.mesh.tags.edge_groups:
            blocks.append(self._edge_block())
        return blocks

    def _edge_block(self) -> OutputBlock:
        """Number the distinct initial edges of all edge groups, and list the edges that they are refined into."""
        edge_groups = self.mesh.tags.edge_groups
        all_edges = np.vstack(list(edge_groups.values()))
        _, first_rows, origin_of_row = np.unique(
            np.sort(all_edges, axis=1), axis=0, return_index=True, return_inverse=True
        )
        group_ends = np.cumsum([len(edges) for edges in edge_groups.values()])
        groups = dict(zip(edge_groups, np.split(origin_of_row.ravel(), group_ends)))
        nodes, origins = self.input_transfer.child_simplices(all_edges[first_rows])
        return self._block(1, nodes, origins, groups)

    def _block(self, dim: int, nodes: np.ndarray, origins: np.ndarray, groups: Arrays) -> OutputBlock:
        """Make a block of elements whose `nodes` are in the order of `meshes.lagrange`."""
        elements = nodes if self.order == 1 else nodes[:, vtk_node_order(dim, 2)]
        return OutputBlock(dim, elements, origins, groups, self.mesh.tags.gmsh_tags)
