"""Converting to and from VTK's unstructured grid, which both of its file formats hold."""

from typing import NamedTuple

import numpy as np

from asmr.errors import InputError
from asmr.formats import group_data
from asmr.formats.contents import Arrays, Block, Contents
from asmr.formats.mesh_formats import node_count, unsupported_cell_error
from asmr.formats.output import Output
from asmr.meshes.groups import rows_by_value

CELL_TYPES = {(2, 1): 5, (2, 2): 22, (3, 1): 10, (3, 2): 24}  # those that are written, by dimension and order
# The dimension and the possible orders of each type that is read. A type with any number of nodes must be a simplex.
_DIM_AND_ORDERS = {
    1: (0, [1]),  # vertex
    2: (0, [1]),  # poly-vertex
    3: (1, [1]),  # line
    4: (1, [1]),  # polyline
    5: (2, [1]),  # triangle
    7: (2, [1]),  # polygon
    10: (3, [1]),  # tetrahedron
    21: (1, [2]),  # quadratic edge
    22: (2, [2]),  # quadratic triangle
    24: (3, [2]),  # quadratic tetrahedron
    68: (1, [1, 2]),  # Lagrange curve
    69: (2, [1, 2]),  # Lagrange triangle
    71: (3, [1, 2]),  # Lagrange tetrahedron
}
_OTHER_TYPES = {
    **dict.fromkeys([8, 9, 23, 28, 70], "quad"),
    **dict.fromkeys([11, 12, 25, 29, 72], "hexahedron"),
    **dict.fromkeys([13, 26, 73], "wedge"),
    **{6: "triangle strip", 7: "polygon", 14: "pyramid", 42: "polyhedron", 69: "Lagrange triangle"},
}
_EMPTY_CELL = 0
_GHOST_ARRAY = "vtkGhostType"
_DUPLICATE_CELL = 1  # the bit in the ghost array for a copy of another piece's cell


class CellArray(NamedTuple):
    """The nodes of a grid's cells. Those of cell i are `connectivity[starts[i] : starts[i] + sizes[i]]`."""

    starts: np.ndarray
    sizes: np.ndarray
    connectivity: np.ndarray


def grid_contents(
    points: np.ndarray, cell_types: np.ndarray, cells: CellArray, point_data: Arrays, cell_data: Arrays
) -> Contents:
    """Check the arrays of a grid, and sort its cells into blocks by type. Ghost cells are dropped.

    Args:
        points: Coordinates, shape (n_points, 2) or (n_points, 3).
        cell_types: VTK's code for each cell, shape (n_cells,).
        cells: The nodes of each cell.
        point_data: Arrays with a row for each point.
        cell_data: Arrays with a row for each cell.
    """
    largest_end = (cells.starts + cells.sizes).max(initial=0)
    if len(cell_types) != len(cells.starts) or (cells.sizes < 0).any() or largest_end > len(cells.connectivity):
        raise InputError("the cells' types, offsets and nodes do not fit together")
    _check_row_counts(point_data, len(points))
    _check_row_counts(cell_data, len(cell_types))
    point_data.pop(_GHOST_ARRAY, None)
    if _GHOST_ARRAY in cell_data:
        is_duplicate = cell_data.pop(_GHOST_ARRAY).astype(int) & _DUPLICATE_CELL
        cell_types = np.where(is_duplicate, _EMPTY_CELL, cell_types)

    blocks = []
    for cell_type, rows_of_type in rows_by_value(cell_types).items():
        if cell_type == _EMPTY_CELL:
            continue
        for n_nodes, subset in rows_by_value(cells.sizes[rows_of_type]).items():
            dim = _simplex_dimension(cell_type, n_nodes)
            rows = rows_of_type[subset]
            data = {name: values[rows] for name, values in cell_data.items()}
            blocks.append(Block(dim, _node_table(cells, rows, n_nodes), data=data))
    return Contents(points, blocks, point_data)


def _check_row_counts(data: Arrays, count: int) -> None:
    for name, values in data.items():
        if len(values) != count:
            raise InputError(f"the data {name!r} has {len(values):,} rows, not {count:,}")


def _simplex_dimension(cell_type: int, n_nodes: int) -> int:
    """Return the dimension of a cell, or raise an `InputError` if it is no linear or quadratic simplex."""
    dim, orders = _DIM_AND_ORDERS.get(cell_type, (0, []))
    if n_nodes not in [node_count(dim, order) for order in orders]:
        raise unsupported_cell_error(
            f"{_OTHER_TYPES.get(cell_type, 'unknown')} (VTK's {cell_type}, with {n_nodes} nodes)"
        )
    return dim


def _node_table(cells: CellArray, rows: np.ndarray, n_nodes: int) -> np.ndarray:
    """Return the nodes of the cells `rows`, which all have `n_nodes`, shape (n_rows, n_nodes)."""
    if len(rows) * n_nodes == len(cells.connectivity):  # there are no other cells, so no copy is needed
        return cells.connectivity.reshape(-1, n_nodes)
    return np.lib.stride_tricks.sliding_window_view(cells.connectivity, n_nodes)[cells.starts[rows]]


def grid_data(output: Output) -> tuple[Arrays, Arrays]:
    """Return the point data and the cell data to write, among which all groups are encoded."""
    cells = output.cells
    cell_data = output.mesh.cell_data
    if cells.groups and "material" not in cell_data:
        # MFEM takes this array for its attributes, which must be positive.
        tags = cells.exclusive_tags.of_element
        cell_data = {"material": np.where(tags > 0, tags, tags.max() + 1)} | cell_data
    are_groups_implied = output.are_groups_material_numbers and all(name.isdecimal() for name in cells.groups)
    if not are_groups_implied:
        cell_data |= group_data.encode_cell_groups(output, cells.groups)
    cell_data |= group_data.encode_facet_groups(output)
    cell_data |= group_data.encode_edge_groups(output)
    point_data = output.point_data | group_data.encode_node_sets(output, output.node_sets)
    return point_data, cell_data


def as_data_array(values: np.ndarray) -> np.ndarray:
    """Convert data to the shape (n_rows, n_components), in a little-endian type that VTK has."""
    values = values.reshape(len(values), -1)
    if values.dtype.kind == "b":
        return values.astype(np.uint8)
    if values.dtype.kind == "f":
        return values.astype("<f4" if values.itemsize <= 4 else "<f8", copy=False)
    return values.astype(values.dtype.newbyteorder("<"), copy=False)
