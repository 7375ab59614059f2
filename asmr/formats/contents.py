"""What a reader finds in a mesh file, before it is checked and made a mesh."""

from collections.abc import Iterable
from dataclasses import dataclass, field
from pathlib import Path
from typing import Any

import numpy as np

from asmr.errors import InputError
from asmr.formats.mesh_formats import TAG_ARRAYS
from asmr.formats.names import warn_of
from asmr.meshes.groups import rows_by_value

Arrays = dict[str, np.ndarray]  # by name

# The cell data in which meshio keeps Gmsh's tags when it converts a file to another format.
_GMSH_PHYSICAL = "gmsh:physical"
_GMSH_ENTITY = "gmsh:geometrical"


@dataclass
class Block:
    """Elements of one dimension and order, as a file lists them.

    Attributes:
        dim: The dimension of the elements.
        nodes: Rows of `Contents.points`, in VTK's node order, shape (n_elements, n_nodes_per_element).
        groups: The rows of `nodes` that are in each group.
        data: Arrays with a row for each element.
        entities: Gmsh's elementary entity tag of each element, shape (n_elements,), if the file has them.
    """

    dim: int
    nodes: np.ndarray
    groups: Arrays = field(default_factory=dict)
    data: Arrays = field(default_factory=dict)
    entities: np.ndarray | None = None


@dataclass
class Contents:
    """The points, elements, groups and data of a file, in a form that is the same for all formats.

    Attributes:
        points: Coordinates, shape (n_points, 2) or (n_points, 3). Some may belong to no element.
        blocks: The elements of all dimensions.
        point_data: Arrays with a row for each point.
        node_sets: The rows of `points` that are in each node set.
        tags: The tag of each group that has one, by its dimension and name.
        may_repeat: Whether the format lists a cell again to put it in another group.
        sources: The further files that were read.
        native: What only the file's own format can hold. It becomes `MeshTags.native`.
        joint_groups: The groups of facets or of nodes at which the file joins pieces, as a deck does by a tie.
    """

    points: np.ndarray
    blocks: list[Block]
    point_data: Arrays = field(default_factory=dict)
    node_sets: Arrays = field(default_factory=dict)
    tags: dict[tuple[int, str], int] = field(default_factory=dict)
    may_repeat: bool = False
    sources: list[Path] = field(default_factory=list)
    native: dict[str, Any] = field(default_factory=dict)
    joint_groups: set[str] = field(default_factory=set)

    @property
    def dim(self) -> int:
        """The highest dimension of any element, which is that of the cells."""
        return max((block.dim for block in self.blocks if len(block.nodes)), default=0)


def groups_from_tags(tags: np.ndarray, with_zero: bool = False) -> Arrays:
    """Make a group of the elements with each tag, named by that number.

    Args:
        tags: An integer for each element.
        with_zero: Whether 0 is a tag like any other, as among materials. If not, or if every element has it, 0 means
            "in no group".
    """
    groups = {}
    for tag, rows in rows_by_value(tags).items():
        if tag != 0 or (with_zero and len(rows) < len(tags)):
            groups[str(tag)] = rows
    return groups


def tagged_block(dim: int, nodes: np.ndarray, tags: np.ndarray, data_name: str | None = None) -> Block:
    """Make a block with a group for each value of `tags`, which has an integer for each element.

    With a `data_name`, the tags are material numbers: they are also kept as data of that name, and 0 is a group too.
    """
    groups = groups_from_tags(tags, with_zero=data_name is not None)
    return Block(dim, nodes, groups, {data_name: tags} if data_name else {})


def is_tag_array(values: np.ndarray) -> bool:
    """Return whether data can serve as tags: it has one integer in each row."""
    return values.dtype.kind in "iu" and values.size == len(values)


def add_groups_from_data(contents: Contents) -> None:
    """Make groups from integer element data, for formats that have no groups (VTK and XDMF).

    Cells use the first array of `TAG_ARRAYS` that they have. Other elements fall back on any integer array.
    """
    dim = contents.dim
    for block in contents.blocks:
        is_cell_block = block.dim == dim
        integer_arrays = [name for name, values in block.data.items() if is_tag_array(values)]
        candidates = [name for name in TAG_ARRAYS if name in integer_arrays]
        if block.dim < dim:
            candidates += integer_arrays
        if candidates:
            name = candidates[0]
            tags = block.data[name].ravel()
            if block.groups:
                _record_tags_of_groups(contents, block, tags)
            else:
                block.groups = groups_from_tags(tags, with_zero=is_cell_block and name != _GMSH_PHYSICAL)
                if block.dim < dim or name == _GMSH_PHYSICAL:  # only material numbers stay as data
                    del block.data[name]
        if _GMSH_ENTITY in integer_arrays:
            block.entities = block.data.pop(_GMSH_ENTITY).ravel()


def _record_tags_of_groups(contents: Contents, block: Block, tags: np.ndarray) -> None:
    """Record the tag of each named group that consists of exactly the elements with that tag."""
    for name, rows in block.groups.items():
        if not len(rows):
            continue
        tag = tags[rows[0]]
        if (tags[rows] == tag).all() and np.count_nonzero(tags == tag) == len(rows):
            contents.tags.setdefault((block.dim, name), int(tag))


def concatenate_arrays(arrays: Iterable[np.ndarray]) -> np.ndarray:
    """Concatenate arrays along their first axis. A single array is returned without a copy."""
    array_list = list(arrays)
    return array_list[0] if len(array_list) == 1 else np.concatenate(array_list)


def concatenate_data(data_of_pieces: list[Arrays]) -> Arrays:
    """Concatenate the arrays that every piece of a mesh has, and warn of those that only some have."""
    common = [name for name in data_of_pieces[0] if all(name in data for data in data_of_pieces)]
    incomplete = [name for data in data_of_pieces for name in data if name not in common]
    warn_of("data that only part of the mesh has is left out", incomplete)
    return {name: concatenate_arrays(data[name] for data in data_of_pieces) for name in common}


def join_pieces(pieces: list[Contents]) -> Contents:
    """Join pieces of a mesh that each number their points from 0. Their blocks are renumbered in place."""
    first_point = 0
    for piece in pieces:
        for block in piece.blocks:
            if block.nodes.size and not 0 <= block.nodes.min() <= block.nodes.max() < len(piece.points):
                raise InputError("a cell names a node that the file does not have")
            if first_point:
                block.nodes = block.nodes.astype(np.int64) + first_point
        first_point += len(piece.points)
    points = concatenate_arrays(piece.points for piece in pieces)
    blocks = [block for piece in pieces for block in piece.blocks]
    return Contents(points, blocks, concatenate_data([piece.point_data for piece in pieces]))
