"""Reading Gmsh's formats 2.2, 4.0 and 4.1, as text or binary.

In version 2 each element lists its own physical group and entity. In version 4 nodes and elements come in blocks, one
for each entity, and the section $Entities gives each entity's physical groups.
"""

import re
from dataclasses import dataclass, field
from typing import NamedTuple

import numpy as np

from asmr import limits, user_warnings
from asmr.errors import InputError
from asmr.formats.contents import Block, Contents
from asmr.formats.gmsh import periodic, views
from asmr.formats.gmsh.elements import convert_node_order, dim_and_node_count, node_counts
from asmr.formats.gmsh.sections import MeshFormat, check_section_end, split_count_line, split_sections
from asmr.formats.mesh_formats import describe_parse_error, invalid_file_error
from asmr.formats.names import decode_name, unescape_name, warn_of
from asmr.formats.tables import Cursor, Numbering, parse_numbers, row_starts
from asmr.meshes.groups import rows_by_value
from asmr.meshes.simplices import ranges

# A dimension, a tag, and a name with or without quotes.
_PHYSICAL_NAME = re.compile(rb'(?m)^[ \t]*(\d)[ \t]+-?(\d+)[ \t]+(?:"(.*)"|([^\s"]+))[ \t\r]*$')


def read(data: bytes) -> Contents:
    """Parse a Gmsh file. Physical groups become groups, and views become data."""
    reader = None
    for name, body in split_sections(data):
        try:
            if name.lower() == "meshformat":  # it comes again before each view that is appended to a file
                mesh_format = MeshFormat.from_section(body)
                reader = reader or _GmshReader(mesh_format)
                reader.format = mesh_format
            elif reader:
                reader.read_section(name, body)
        except InputError as error:
            raise InputError(f"${name}: {error}") from None
        except (ValueError, IndexError) as error:
            raise InputError(f"${name}: {describe_parse_error(error)}") from None
    if reader is None:
        raise invalid_file_error("gmsh", "it has no $MeshFormat")
    return reader.contents()


class _ModelEntity(NamedTuple):
    """What the elements of an entity belong to. In a partitioned mesh, `tag` is that of the entity's parent."""

    tag: int
    physical_tags: list[int]


@dataclass
class _GmshReader:
    """Collects the sections of a file, which may come in any order, and then resolves the tags between them."""

    format: MeshFormat
    physical_names: dict[tuple[int, int], str] = field(default_factory=dict)  # by dimension and tag
    # By dimension and tag. None marks an entity that partitioning added, whose elements are not part of the model.
    entities: dict[tuple[int, int], _ModelEntity | None] = field(default_factory=dict)
    node_tags: list[np.ndarray] = field(default_factory=lambda: [np.empty(0, int)])
    points: list[np.ndarray] = field(default_factory=lambda: [np.empty((0, 3))])
    blocks: list[Block] = field(default_factory=list)  # until `contents`, with tags for their nodes and groups
    element_tags: list[np.ndarray] = field(default_factory=list)  # of each block
    periodic_links: list[periodic.PeriodicLink] = field(default_factory=list)
    view_sections: list[views.ViewSection] = field(default_factory=list)
    skipped: list[str] = field(default_factory=list)

    def read_section(self, name: str, body: bytes) -> None:
        is_version_2 = self.format.version < 4
        match name.lower():
            case "physicalnames":
                self._read_physical_names(body)
            case "entities":
                self._read_entities(body, is_partitioned=False)
            case "partitionedentities":
                self._read_entities(body, is_partitioned=True)
            case "nodes" if is_version_2:
                self._read_nodes_v2(body)
            case "nodes":
                self._read_nodes_v4(body)
            case "parametricnodes":
                self._read_parametric_nodes_v2(body)
            case "elements" if is_version_2:
                self._read_elements_v2(body)
            case "elements":
                self._read_elements_v4(body)
            case "periodic":
                self.periodic_links += periodic.read_section(body, self.format)
            case "nodedata" | "elementdata" | "elementnodedata":
                self.view_sections.append(views.read_section(name.lower(), body, self.format))
            case "comments" | "comment":
                pass
            case _:
                self.skipped.append(f"${name}")

    def contents(self) -> Contents:
        """Replace node tags by rows and physical tags by names, once all sections have been read."""
        warn_of("these parts of the file are left out", self.skipped)
        nodes = Numbering(np.concatenate(self.node_tags))
        if len(nodes.repeated):
            raise InputError(f"node {nodes.repeated[0]} is defined twice")
        contents = Contents(np.vstack(self.points), self.blocks, may_repeat=True)
        names_in_use = {(dim, name) for (dim, _), name in self.physical_names.items()}
        for block in self.blocks:
            block.nodes = nodes.rows(convert_node_order(block.nodes), "node")
            self._name_groups(block, names_in_use, contents.tags)
        empty_groups = [name for (dim, _), name in self.physical_names.items() if (dim, name) not in contents.tags]
        warn_of("these physical groups have no elements, and are left out", empty_groups)
        views.add_as_data(self.view_sections, contents, nodes, self.element_tags)
        contents.native["program"] = "Gmsh"
        contents.native["version"] = self.format.version
        contents.native["periodic"] = [link.with_node_rows(nodes) for link in self.periodic_links]
        return contents

    def _name_groups(
        self, block: Block, names_in_use: set[tuple[int, str]], tag_of_group: dict[tuple[int, str], int]
    ) -> None:
        """Key a block's groups by name, and record their tags in `tag_of_group`. An unnamed one is named by its tag."""
        groups_by_tag = block.groups
        block.groups = {}
        for tag, rows in groups_by_tag.items():
            name = self.physical_names.get((block.dim, int(tag)))
            if not name:
                name = f"{tag} unnamed" if (block.dim, tag) in names_in_use else tag
            first_tag = tag_of_group.setdefault((block.dim, name), int(tag))
            if first_tag != int(tag):
                user_warnings.warn(f"the physical groups that are called {name!r} become one")
            block.groups[name] = np.union1d(block.groups[name], rows) if name in block.groups else rows

    def _read_physical_names(self, body: bytes) -> None:
        count, rest = split_count_line(body)
        entries = _PHYSICAL_NAME.findall(rest)
        if len(entries) != count:
            raise InputError(f"{count:,} names are announced, but {len(entries):,} follow")
        for dim, tag, quoted, unquoted in entries:
            self.physical_names[int(dim), int(tag)] = unescape_name(decode_name(quoted or unquoted))

    def _read_entities(self, body: bytes, is_partitioned: bool) -> None:
        cursor = self.format.cursor(body)
        count_dtype = self.format.count_dtype
        if is_partitioned:
            n_partitions = cursor.take_int(count_dtype)
            self.skipped.append(f"the division into {n_partitions} partitions")
            (ghosts,) = cursor.table(cursor.take_int(count_dtype), ("i4", 2))  # the tag and the partition of each
            self.entities.update({(dim, int(tag)): None for tag in ghosts[:, 0] for dim in range(4)})
        counts_by_dim = cursor.take(count_dtype, 4).tolist()
        for dim, count in enumerate(counts_by_dim):
            limits.check_count(count, "entities", limits.LISTED_ELEMENTS)
            for _ in range(count):
                self._read_entity(cursor, dim, is_partitioned)
        check_section_end(cursor)

    def _read_entity(self, cursor: Cursor, dim: int, is_partitioned: bool) -> None:
        tag = cursor.take_int("i4")
        parent_dim, parent_tag = dim, tag
        if is_partitioned:
            parent_dim, parent_tag = cursor.take("i4", 2).tolist()
            self._take_tag_list(cursor)  # its partitions
        has_bounding_box = dim > 0 or self.format.version != 4.1  # or else just a position
        cursor.take("f8", 6 if has_bounding_box else 3)
        physical_tags = np.abs(self._take_tag_list(cursor)).tolist()  # the sign is an orientation
        if dim > 0:
            self._take_tag_list(cursor)  # the entities on its boundary
        is_between_partitions = parent_dim > dim
        self.entities[dim, tag] = None if is_between_partitions else _ModelEntity(parent_tag, physical_tags)

    def _take_tag_list(self, cursor: Cursor) -> np.ndarray:
        count = cursor.take_int(self.format.count_dtype)
        return cursor.take("i4", count)

    def _take_block_count(self, cursor: Cursor, what: str, limit: int) -> int:
        """Read the header of $Nodes or $Elements, and refuse more than `limit` of them."""
        # Version 4.1 adds the smallest and the largest tag.
        n_blocks, total, *_ = cursor.take(self.format.count_dtype, 4 if self.format.version == 4.1 else 2)
        limits.check_count(total, what, limit)
        return int(n_blocks)

    def _take_block_header(self, cursor: Cursor) -> tuple[int, int, int, int]:
        """Read the entity's dimension and tag, the parametric flag of nodes or the type of elements, and the count."""
        entity_dim, entity_tag, flag_or_type = cursor.take("i4", 3).tolist()
        if self.format.version == 4:
            entity_dim, entity_tag = entity_tag, entity_dim
        return entity_dim, entity_tag, flag_or_type, cursor.take_int(self.format.count_dtype)

    def _read_nodes_v4(self, body: bytes) -> None:
        cursor = self.format.cursor(body)
        for _ in range(self._take_block_count(cursor, "nodes", limits.LISTED_NODES)):
            entity_dim, _, is_parametric, count = self._take_block_header(cursor)
            n_coordinates = 3 + (entity_dim if is_parametric else 0)
            if self.format.version == 4:
                tags, points = cursor.table(count, ("i4", 1), ("f8", n_coordinates))
            else:  # all tags come first
                tags = cursor.take(self.format.tag_dtype, count)
                (points,) = cursor.table(count, ("f8", n_coordinates))
            self.node_tags.append(tags.ravel())
            self.points.append(points[:, :3])
        check_section_end(cursor)

    def _read_elements_v4(self, body: bytes) -> None:
        cursor = self.format.cursor(body, int)
        for _ in range(self._take_block_count(cursor, "elements", limits.LISTED_ELEMENTS)):
            entity_dim, entity_tag, element_type, count = self._take_block_header(cursor)
            dim, n_nodes = dim_and_node_count(element_type)
            (table,) = cursor.table(count, (self.format.tag_dtype, 1 + n_nodes))
            entity = self.entities.get((entity_dim, entity_tag), _ModelEntity(entity_tag, []))
            if entity is None:
                continue
            groups = {str(tag): np.arange(count) for tag in entity.physical_tags if tag}
            self.blocks.append(Block(dim, table[:, 1:], groups, entities=np.full(count, entity.tag)))
            self.element_tags.append(table[:, 0])
        check_section_end(cursor)

    def _read_nodes_v2(self, body: bytes) -> None:
        count, rest = split_count_line(body)
        limits.check_count(count, "nodes", limits.LISTED_NODES)
        cursor = self.format.cursor(rest)
        tags, points = cursor.table(count, ("i4", 1), ("f8", 3))
        self.node_tags.append(tags.ravel())
        self.points.append(points)
        check_section_end(cursor)

    def _read_parametric_nodes_v2(self, body: bytes) -> None:
        """Read rows of a tag, a position, the dimension and the tag of an entity, and coordinates on that entity."""
        count, rest = split_count_line(body)
        limits.check_count(count, "nodes", limits.LISTED_NODES)
        cursor = self.format.cursor(rest)
        for _ in range(count):
            tag, point, entity = cursor.table(1, ("i4", 1), ("f8", 3), ("i4", 2))
            entity_dim = int(entity[0, 0])
            cursor.take("f8", entity_dim % 3)  # one on a curve, two on a surface, and none in a volume
            self.node_tags.append(tag[0])
            self.points.append(point)
        check_section_end(cursor)

    def _read_elements_v2(self, body: bytes) -> None:
        count, rest = split_count_line(body)
        limits.check_count(count, "elements", limits.LISTED_ELEMENTS)
        if self.format.byte_order:
            values = np.frombuffer(rest, self.format.byte_order + "i4", len(rest) // 4).astype(np.int64)
            elements = _locate_binary_elements(values)
        else:
            values = parse_numbers(rest, int)
            elements = _locate_text_elements(values)
        if len(elements.tags) != count:
            raise InputError(f"{count:,} elements are announced, but {len(elements.tags):,} follow")
        if values[elements.list_starts[elements.list_lengths > 2] + 2].any():
            self.skipped.append("the division into partitions")

        for element_type, rows in rows_by_value(elements.types).items():
            dim, n_nodes = dim_and_node_count(element_type)
            starts = elements.list_starts[rows]
            lengths = elements.list_lengths[rows]
            nodes = np.lib.stride_tricks.sliding_window_view(values, n_nodes)[starts + lengths]
            physical_tags = np.where(lengths > 0, np.abs(values[starts]), 0)
            entity_tags = np.where(lengths > 1, values.take(starts + 1, mode="clip"), 0)
            groups = {str(tag): members for tag, members in rows_by_value(physical_tags).items() if tag}
            self.blocks.append(Block(dim, nodes, groups, entities=entity_tags))
            self.element_tags.append(elements.tags[rows])


class _ElementsV2(NamedTuple):
    """The elements among the integers of $Elements in version 2. Each array has the shape (n_elements,).

    Before its nodes, an element has a list of any length: its physical group, its entity, the count of its partitions,
    and those partitions.
    """

    tags: np.ndarray
    types: np.ndarray
    list_lengths: np.ndarray
    list_starts: np.ndarray  # positions among the integers


def _locate_text_elements(values: np.ndarray) -> _ElementsV2:
    """Split text into rows of an element's tag, its type, the length of its list, the list and its nodes."""
    # Each of these arrays says what a row would have if it started at that position.
    n_nodes = node_counts(values[1:-1])
    list_lengths = values[2:]
    is_valid = (n_nodes > 0) & (list_lengths >= 0)
    row_lengths = np.where(is_valid, 3 + list_lengths + n_nodes, 0)

    starts = _checked_row_starts(values, row_lengths, type_offset=1)
    return _ElementsV2(values[starts], values[starts + 1], values[starts + 2], starts + 3)


def _locate_binary_elements(values: np.ndarray) -> _ElementsV2:
    """Split binary data into runs of like elements, and those into rows of an element's tag, its list and its nodes.

    A run begins with the type of its elements, their count, and the length of their lists.
    """
    # Each of these arrays says what a run would have if it started at that position.
    n_nodes = node_counts(values[:-2])
    n_elements = values[1:-1]
    list_lengths = values[2:]
    row_lengths = 1 + list_lengths + n_nodes
    is_valid = (n_nodes > 0) & (n_elements >= 0) & (list_lengths >= 0)
    run_lengths = np.where(is_valid, 3 + n_elements * row_lengths, 0)

    run_starts = _checked_row_starts(values, run_lengths, type_offset=0)
    counts = values[run_starts + 1]
    run_of_element = run_starts.repeat(counts)
    index_in_run = ranges(np.zeros_like(counts), counts)
    starts = run_of_element + 3 + index_in_run * row_lengths[run_of_element]
    return _ElementsV2(values[starts], values[run_of_element], values[run_of_element + 2], starts + 1)


def _checked_row_starts(values: np.ndarray, lengths: np.ndarray, type_offset: int) -> np.ndarray:
    """Return where the rows start, or raise an `InputError` unless they fill `values` exactly."""
    starts = row_starts(lengths)
    end = starts[-1]
    if end < len(lengths):
        dim_and_node_count(int(values[end + type_offset]))  # raises if the row that stopped the search has another type
    if end != len(values):
        raise InputError("an element is cut short")
    return starts[:-1]
