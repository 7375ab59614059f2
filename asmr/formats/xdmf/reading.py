"""Reading XDMF files: one grid, a collection of pieces, a time series, or a grid followed by grids of tags."""

from collections.abc import Iterator
from pathlib import Path
from xml.etree.ElementTree import Element

import numpy as np

from asmr import limits
from asmr.errors import InputError, shortened
from asmr.formats.contents import Arrays, Block, Contents, groups_from_tags, join_pieces
from asmr.formats.mesh_formats import invalid_file_error, node_count, unsupported_cell_error
from asmr.formats.names import unescape_name, warn_of
from asmr.formats.tables import as_integers, reshape_table, row_starts, squeeze_scalar_data
from asmr.formats.xdmf.conventions import GROUP_INFORMATION, TENSOR6_FROM_VTK, TOPOLOGY_TYPES
from asmr.formats.xdmf.data_items import DataItemReader
from asmr.formats.xml_io import parse_xml, required_child
from asmr.meshes.groups import rows_by_value

_DIM_AND_ORDER = {
    **{name.lower(): dim_and_order for dim_and_order, name in TOPOLOGY_TYPES.items()},
    **{"tri_6": (2, 2), "tet_10": (3, 2)},
}
# In a mixed topology each element begins with a code. These are the dimension and the order for each code.
_MIXED_CODES = {1: (0, 1), 2: (1, 1), 4: (2, 1), 6: (3, 1), 34: (1, 2), 36: (2, 2), 38: (3, 2)}
_CODES_WITH_NODE_COUNT = (1, 2)  # poly-vertex and polyline, where a count of nodes follows the code
_OTHER_MIXED_CODES = {3: "polygon", 5: "quad", 7: "pyramid", 8: "wedge", 9: "hexahedron"}
_KNOWN_IN_GRID = ("Topology", "Geometry", "Attribute", "Time", "Information", "DataItem")

# A block of a grid's elements, and their rows in the grid's topology, which are also their rows in its attributes.
_BlockAndRows = tuple[Block, np.ndarray]


def read(data: bytes, folder: Path) -> Contents:
    """Parse an XDMF file that is in `folder`. Of a time series, only the last step is read."""
    root = parse_xml(data, "xdmf", "Xdmf")
    reader = _XdmfReader(DataItemReader(root, folder))
    grids = [grid for domain in root.findall("Domain") for grid in reader.leaf_grids(domain, depth=0)]
    for grid in grids:
        reader.read_grid(grid)
    if not reader.pieces:
        raise InputError("the file has no triangles or tetrahedra")
    warn_of("only the last time step is kept of", reader.time_series)
    warn_of("these parts of the file are left out", reader.skipped)
    contents = join_pieces(reader.pieces)
    contents.tags = reader.tags
    contents.may_repeat = True
    contents.sources = list(dict.fromkeys(reader.data_items.sources))
    contents.native["grids"] = reader.grid_names
    return contents


class _XdmfReader:
    """Reads grids in order. A grid with new points starts a piece of the mesh; any other adds to the last piece."""

    def __init__(self, data_items: DataItemReader) -> None:
        self.data_items = data_items
        self.pieces: list[Contents] = []
        self.tags: dict[tuple[int, str], int] = {}  # of groups, by dimension and name
        # The name of the first grid, under "mesh", and that of the first grid of tags of each dimension.
        self.grid_names: dict[int | str, str] = {}
        self.time_series: list[str] = []
        self.skipped: list[str] = []
        self._n_elements = 0

    def leaf_grids(self, parent: Element, depth: int) -> Iterator[Element]:
        """Yield the grids below `parent` that are no collections. Of a temporal collection, only the last counts."""
        limits.check_count(depth, "levels of grids", limits.MESH_FILE_DEPTH)
        grids = parent.findall("Grid")
        if parent.get("CollectionType", "").lower() == "temporal" and len(grids) > 1:
            self.time_series.append(parent.get("Name", "a grid"))
            first_step, last_step = grids[0], grids[-1]
            # A later step that has no mesh of its own includes that of the first.
            last_step.extend(first_step.findall("Topology") + first_step.findall("Geometry"))
            grids = [last_step]
        for grid in grids:
            if grid.find("Grid") is None:
                yield grid
            else:
                yield from self.leaf_grids(grid, depth + 1)

    def read_grid(self, grid: Element) -> None:
        """Add a grid's elements, groups and data to the pieces.

        XInclude is not followed: a grid without a geometry or a topology is taken to include those of the last piece.
        """
        unknown_children = [child for child in grid if child.tag not in _KNOWN_IN_GRID and "include" not in child.tag]
        self.skipped += [f"<{child.tag}>" for child in unknown_children]
        piece = self._piece_of(grid)
        is_first_grid = not piece.blocks
        if is_first_grid or grid.find("Topology") is not None:
            blocks = self._read_topology(required_child(grid, "Topology", "xdmf"))
        else:
            blocks = [(piece.blocks[0], np.arange(len(piece.blocks[0].nodes)))]
        n_elements = sum(len(rows) for _, rows in blocks)
        point_data, cell_data = self._read_attributes(grid, len(piece.points), n_elements)
        piece.point_data |= point_data

        for block, rows in blocks:
            data = {name: values[rows] for name, values in cell_data.items()}
            equal_block = next((other for other in piece.blocks if np.array_equal(other.nodes, block.nodes)), None)
            if not is_first_grid and block is not equal_block:  # a further grid, with a topology of its own
                self._convert_tags_to_groups(grid, block, data, repeats_elements=equal_block is not None)
            if equal_block is None:
                block.data |= data
                piece.blocks.append(block)
            else:
                equal_block.groups |= block.groups
                equal_block.data |= data

    def _piece_of(self, grid: Element) -> Contents:
        """Return the piece that a grid belongs to, which is a new one if its points are not those of the last."""
        geometry = grid.find("Geometry")
        if geometry is not None:
            points = self._read_geometry(geometry)
            if not self.pieces or not np.array_equal(points, self.pieces[-1].points):
                self.pieces.append(Contents(points, []))
                self.grid_names.setdefault("mesh", grid.get("Name", "mesh"))
        if not self.pieces:
            raise invalid_file_error("xdmf", "its first grid has no <Geometry>")
        return self.pieces[-1]

    def _convert_tags_to_groups(self, grid: Element, block: Block, data: Arrays, repeats_elements: bool) -> None:
        """Move the first array of `data` into the block's groups, if it holds tags.

        Args:
            grid: A grid after the first of its piece.
            block: Elements of that grid.
            data: The grid's cell attributes on the block.
            repeats_elements: Whether an earlier grid has the same elements.
        """
        if not data:
            return
        attribute_name, values = next(iter(data.items()))
        if values.ndim > 1 or not np.array_equal(values, np.round(values)):
            return
        # Floats in HDF5 on the mesh's own cells are a function, even if its values happen to be whole.
        if repeats_elements and values.dtype.kind == "f" and grid.find("Attribute/DataItem[@Format='HDF']") is not None:
            return
        rows_of_tag = groups_from_tags(as_integers(data.pop(attribute_name)), with_zero=True)

        # Several grids of one dimension may use the same tags, so all but the first put their name before them.
        grid_name = grid.get("Name", attribute_name)
        is_first_of_dim = self.grid_names.setdefault(block.dim, grid_name) == grid_name
        prefix = "" if is_first_of_dim else f"{grid_name}:"
        tags_of_group = _named_groups(grid) or {prefix + tag: [tag] for tag in rows_of_tag}
        for name, tags in tags_of_group.items():
            block.groups[name] = np.concatenate([rows_of_tag[tag] for tag in tags])
            if len(tags) == 1 and is_first_of_dim:
                self.tags[block.dim, name] = int(tags[0])

    def _read_geometry(self, geometry: Element) -> np.ndarray:
        """Return the points, shape (n_points, 2) or (n_points, 3)."""
        geometry_type = geometry.get("GeometryType", geometry.get("Type", "XYZ")).upper()
        if geometry_type in ("XY", "XYZ"):
            return self.data_items.read_child(geometry).reshape(-1, len(geometry_type))
        if geometry_type not in ("X_Y", "X_Y_Z"):
            raise InputError(f"a geometry of type {shortened(geometry_type)} is not read")
        # Each axis has its own data item. In a parent of its own, a missing one is reported like any other.
        parents = [Element("Geometry") for _ in geometry_type.split("_")]
        for parent, item in zip(parents, geometry.findall("DataItem")):
            parent.append(item)
        return np.column_stack([self.data_items.read_child(parent).ravel() for parent in parents])

    def _read_topology(self, topology: Element) -> list[_BlockAndRows]:
        topology_type = topology.get("TopologyType", topology.get("Type", "")).lower()
        is_mixed = topology_type == "mixed"
        announced_count = topology.get("NumberOfElements")
        limits.check_count(self._n_elements + int(announced_count or 0), "elements", limits.LISTED_ELEMENTS)
        if topology_type not in _DIM_AND_ORDER and not is_mixed:
            raise unsupported_cell_error(topology_type)
        if "Order" in topology.attrib:
            raise InputError("a topology with an Order of its own is not read")

        values = self.data_items.read_child(topology)
        if values.dtype.kind != "i":
            values = as_integers(values)
        if first_node := int(topology.get("BaseOffset", 0)):
            if is_mixed:
                raise InputError("a mixed topology with a BaseOffset is not read")
            values = values - first_node

        if is_mixed:
            blocks = _split_mixed_topology(values.ravel().astype(np.int64))
        else:
            dim, order = _DIM_AND_ORDER[topology_type]
            n_nodes = node_count(dim, order)
            if int(topology.get("NodesPerElement", n_nodes)) != n_nodes:
                raise unsupported_cell_error(f"{topology_type} with {topology.get('NodesPerElement')} nodes")
            nodes = reshape_table(values, int(announced_count or values.size // n_nodes), n_nodes, "Topology")
            blocks = [(Block(dim, nodes), np.arange(len(nodes)))]
        self._n_elements += sum(len(rows) for _, rows in blocks)
        return blocks

    def _read_attributes(self, grid: Element, n_points: int, n_elements: int) -> tuple[Arrays, Arrays]:
        """Return the attributes that are centred on nodes, and those on cells. Others are skipped."""
        data_by_centre: dict[str, Arrays] = {"node": {}, "cell": {}}
        for attribute in grid.findall("Attribute"):
            name = unescape_name(attribute.get("Name", "data"))
            centre = attribute.get("Center", "Node").lower()
            if centre not in data_by_centre or "ItemType" in attribute.attrib:
                self.skipped.append(name)
                continue
            n_rows = n_points if centre == "node" else n_elements
            values = self.data_items.read_child(attribute)
            n_components = max(values.size // max(n_rows, 1), 1)
            values = reshape_table(values, n_rows, n_components, name)
            if attribute.get("AttributeType", "").lower() == "tensor6" and n_components == len(TENSOR6_FROM_VTK):
                values = values[:, np.argsort(TENSOR6_FROM_VTK)]
            data_by_centre[centre][name] = squeeze_scalar_data(values)
        return data_by_centre["node"], data_by_centre["cell"]


def _named_groups(grid: Element) -> dict[str, list[str]]:
    """Return the tags of each group that the grid's <Information> elements name."""
    tags_of_group = {}
    for information in grid.findall("Information"):
        key = information.get("Name", "")
        if GROUP_INFORMATION in key:
            tags_of_group[unescape_name(key.removeprefix(GROUP_INFORMATION))] = information.get("Value", "").split()
    return tags_of_group


def _split_mixed_topology(values: np.ndarray) -> list[_BlockAndRows]:
    """Sort rows of a code, perhaps a count, and an element's nodes into a block for each code."""
    # Both ends of this table are 0, so that a code out of range is clipped to "no valid row".
    row_length_of_code = np.zeros(max(_MIXED_CODES) + 2, np.int64)
    for code, (dim, order) in _MIXED_CODES.items():
        header_length = 2 if code in _CODES_WITH_NODE_COUNT else 1
        row_length_of_code[code] = header_length + node_count(dim, order)
    bounds = row_starts(row_length_of_code.take(values, mode="clip"))
    if bounds[-1] < len(values):
        code = int(values[bounds[-1]])
        raise unsupported_cell_error(_OTHER_MIXED_CODES.get(code, code))
    if bounds[-1] > len(values):
        raise InputError("the topology is cut short")

    starts, ends = bounds[:-1], bounds[1:]
    blocks = []
    for code, rows in rows_by_value(values[starts]).items():
        dim, order = _MIXED_CODES[code]
        n_nodes = node_count(dim, order)
        if code in _CODES_WITH_NODE_COUNT and (values[starts[rows] + 1] != n_nodes).any():
            raise unsupported_cell_error("polyline")
        nodes = values[ends[rows, None] + np.arange(-n_nodes, 0)]
        blocks.append((Block(dim, nodes), rows))
    return blocks
