"""Groups encoded as cell data and point data, for formats that have no groups.

Each group is one array, whose name is a prefix and the group's name. Groups of cells and of facets use scikit-fem's
encoding, so that it reads them too.
"""

from collections.abc import Iterable

import numpy as np

from asmr.formats.contents import Arrays, Block, Contents
from asmr.formats.mesh_formats import vtk_edges
from asmr.formats.output import Output
from asmr.formats.tables import as_integers
from asmr.meshes.groups import inherited_groups
from asmr.meshes.mesh import find_rows, side_vertices
from asmr.meshes.simplices import cells_around

CELL_GROUP = "skfem:s:"  # cell data: 1 in the group, otherwise 0
FACET_GROUP = "skfem:b:"  # cell data: a bit for each local facet
EDGE_GROUP = "asmr:e:"  # cell data: a bit for each local edge, in VTK's order of edges
POINT_GROUP = "asmr:p:"  # point data: 1 in the group, otherwise 0

# By dimension, scikit-fem's bit for the local facet opposite each vertex.
_SKFEM_FACET_BITS = {2: np.array([2, 4, 1]), 3: np.array([8, 4, 2, 1])}


def decode_groups(contents: Contents) -> None:
    """Replace the data that encodes groups by those groups, in place."""
    dim = contents.dim
    for block in list(contents.blocks):
        keys = [key for key in block.data if key.startswith((CELL_GROUP, FACET_GROUP, EDGE_GROUP))]
        for key in keys:
            values = block.data.pop(key)
            if block.dim < dim:
                continue
            values = np.nan_to_num(values).reshape(len(block.nodes))
            rows = np.flatnonzero(values)
            name = key.split(":", 2)[2]
            if key.startswith(CELL_GROUP):
                block.groups[name] = rows
            else:
                elements = _decode_bit_masks(block.nodes[rows], values[rows], dim, key.startswith(FACET_GROUP))
                contents.blocks.append(Block(elements.shape[1] - 1, elements, {name: np.arange(len(elements))}))
    for key in [key for key in contents.point_data if key.startswith(POINT_GROUP)]:
        values = np.nan_to_num(contents.point_data.pop(key)).reshape(len(contents.points))
        contents.node_sets[key.removeprefix(POINT_GROUP)] = np.flatnonzero(values)


def _decode_bit_masks(cells: np.ndarray, masks: np.ndarray, dim: int, is_of_facets: bool) -> np.ndarray:
    """Return the vertices of the facets, or else the edges, whose bits are set in the cells' masks."""
    if is_of_facets:
        local_vertices = side_vertices(dim)
        bits = _facet_bits(cells, dim)
    else:
        local_vertices = vtk_edges(dim)
        bits = 1 << np.arange(len(local_vertices))
    rows, local_numbers = np.nonzero(as_integers(masks)[:, None] & bits)
    return cells[rows[:, None], local_vertices[local_numbers]]


def encode_cell_groups(output: Output, names: Iterable[str]) -> Arrays:
    """Return the cell data that encodes the named groups of cells."""
    return {CELL_GROUP + name: _indicator(output.cells.members[name], len(output.mesh)) for name in names}


def encode_facet_groups(output: Output) -> Arrays:
    """Return the cell data that encodes all groups of facets. An interior facet is marked in one of its cells."""
    mesh = output.mesh
    cells, local_facets = output.grouped_local_facets()
    bits = _facet_bits(output.cells.elements[cells], mesh.dim)[np.arange(len(cells)), local_facets]
    data = {}
    for name, rows in inherited_groups(mesh.tags.facet_groups, mesh.side_origin[cells, local_facets]).items():
        masks = np.zeros(len(mesh), np.uint8)
        np.add.at(masks, cells[rows], bits[rows].astype(np.uint8))
        data[FACET_GROUP + name] = masks
    return data


def encode_edge_groups(output: Output) -> Arrays:
    """Return the cell data that encodes all groups of edges of a 3D mesh. An edge is marked in all its cells."""
    mesh = output.mesh
    local_edges = vtk_edges(3)
    bits = 1 << np.arange(len(local_edges))
    data = {}
    for name, initial_edges in mesh.tags.edge_groups.items():
        edge_nodes, _ = output.input_transfer.child_simplices(initial_edges)
        edges = edge_nodes[:, :2]
        nearby_cells = cells_around(mesh.cells, edges, 2)
        nearby_edges = mesh.cells[nearby_cells][:, local_edges].reshape(-1, 2)
        is_member = find_rows(edges, nearby_edges) >= 0
        masks = np.zeros(len(mesh), np.uint8)
        masks[nearby_cells] = is_member.reshape(-1, len(local_edges)) @ bits
        data[EDGE_GROUP + name] = masks
    return data


def encode_node_sets(output: Output, names: Iterable[str]) -> Arrays:
    """Return the point data that encodes the named node sets."""
    return {POINT_GROUP + name: _indicator(output.node_sets[name], len(output.points)) for name in names}


def _indicator(members: np.ndarray, count: int) -> np.ndarray:
    indicator = np.zeros(count, np.uint8)
    indicator[members] = 1
    return indicator


def _facet_bits(cells: np.ndarray, dim: int) -> np.ndarray:
    """Return the bit of each local facet of the cells, shape (n_cells, dim + 1)."""
    if cells.shape[1] == 3:
        # scikit-fem sorts the vertices of linear triangles, and of no other cells.
        vertex_ranks = cells.argsort(axis=1).argsort(axis=1)
        return _SKFEM_FACET_BITS[2][vertex_ranks]
    return np.broadcast_to(_SKFEM_FACET_BITS[2 if dim == 2 else 3], (len(cells), dim + 1))
