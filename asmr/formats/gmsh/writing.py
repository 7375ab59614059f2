"""Writing Gmsh files as text.

The usual version is 2.2, which most programs read. Version 4.1 is written only where the input needs it: only there
can a cell be in several physical groups, and only there does Gmsh heed periodic sides without being told to.
"""

import itertools
from collections.abc import Iterator
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np

from asmr.errors import InputError, shortened
from asmr.formats import group_data
from asmr.formats.gmsh import periodic, views
from asmr.formats.gmsh.elements import ELEMENT_TYPES, convert_node_order
from asmr.formats.gmsh.periodic import PeriodicLink
from asmr.formats.names import escape_name, warn_of
from asmr.formats.output import Output, OutputBlock
from asmr.formats.tables import format_rows
from asmr.meshes.groups import rows_by_value

_MAX_NAME_BYTES = 250  # Gmsh reads a line of 256
_FORBIDDEN_IN_NAMES = r'["\x00-\x1f]'
_STANDARD_COMPONENT_COUNTS = (1, 3, 9)  # of a scalar, a vector and a tensor


@dataclass(frozen=True)
class _EntityBlock:
    """The elements of one dimension, divided into entities. All elements of an entity are in the same physical groups.

    Attributes:
        dim: The dimension of the elements.
        element_type: Gmsh's code for them.
        elements: Their node tags, in Gmsh's node order, shape (n_elements, n_nodes_per_element).
        entity_of_element: An index into the two lists below, shape (n_elements,).
        entity_tags: The tag of each entity.
        physical_tags: The physical groups of each entity, smallest first.
    """

    dim: int
    element_type: int
    elements: np.ndarray
    entity_of_element: np.ndarray
    entity_tags: list[int]
    physical_tags: list[list[int]]


def write(path: Path, output: Output) -> None:
    """Write a Gmsh file, with groups as physical groups, and data and fields as views."""
    links = periodic.refined_links(output)
    periodic_facets = np.concatenate([facets for link in links for facets in link.facets]) if links else None
    facets = output.facets(periodic_facets)
    blocks = [block for block in (*output.point_and_edge_blocks, facets, output.cells) if len(block.elements)]
    blocks = [output.with_input_orientation(block) for block in blocks]

    # In version 2.2 a cell is only in the smallest of its groups, so the larger ones would lose cells.
    larger_groups = list(dict.fromkeys(name for names in output.cells.combinations.groups for name in names[1:]))
    is_version_41 = _needs_version_41(output, has_overlaps=bool(larger_groups), is_periodic=bool(links))
    incomplete_groups = [] if is_version_41 else larger_groups
    warn_of(
        "a cell has one physical group, its smallest; these lose cells to others, and are whole as data",
        incomplete_groups,
    )

    *lower, cells = [_divide_into_entities(block, output, links) for block in blocks]
    if not is_version_41:
        lower = [_repeat_for_further_groups(block) for block in lower]
    first_cell_tag = 1 + sum(len(block.elements) for block in lower)
    format_mesh = _format_mesh_v4 if is_version_41 else _format_mesh_v2
    with path.open("wb") as file:
        file.write(f"$MeshFormat\n{4.1 if is_version_41 else 2.2} 0 8\n$EndMeshFormat\n".encode())
        file.writelines(_format_physical_names(blocks))
        file.writelines(format_mesh(output.points, [*lower, cells]))
        file.writelines(periodic.format_section(links, is_version_41))
        file.writelines(_format_views(output, incomplete_groups, first_cell_tag))


def _needs_version_41(output: Output, has_overlaps: bool, is_periodic: bool) -> bool:
    input_version = output.mesh.tags.native.get("version", 0)  # 0 if the input was no Gmsh file
    # dolfinx wants each cell in one group. But whoever made overlapping groups in Gmsh has a program that takes them.
    if has_overlaps and input_version:
        return True
    return is_periodic and input_version >= 4


def _divide_into_entities(block: OutputBlock, output: Output, links: list[PeriodicLink]) -> _EntityBlock:
    """Make an entity of the elements that have the same input entity and the same groups.

    An entity keeps the input's tag, unless another has already taken it. Elements that are in no group get a physical
    group of their own, since MFEM and dolfinx insist on one.
    """
    combination_of_element, combinations = block.combinations
    input_tags = _input_entity_tags(block, output, links)
    new_tags = itertools.count(int(input_tags.max()) + 1)
    tag_of_ungrouped = max(block.tags.values(), default=0) + 1

    entity_of_element = np.empty(len(block.elements), np.int64)
    physical_tags_of_entity: dict[int, list[int]] = {}
    pair_keys = input_tags * len(combinations) + combination_of_element
    for index, (key, rows) in enumerate(rows_by_value(pair_keys).items()):
        entity_tag, combination = divmod(key, len(combinations))
        if entity_tag == 0 or entity_tag in physical_tags_of_entity:
            entity_tag = next(new_tags)
        entity_of_element[rows] = index
        physical_tags = [block.tags[name] for name in combinations[combination]]
        physical_tags_of_entity[entity_tag] = physical_tags or [tag_of_ungrouped]
    return _EntityBlock(
        dim=block.dim,
        element_type=ELEMENT_TYPES[block.dim, output.order if block.dim else 1],
        elements=convert_node_order(block.elements) + 1,
        entity_of_element=entity_of_element,
        entity_tags=list(physical_tags_of_entity),
        physical_tags=list(physical_tags_of_entity.values()),
    )


def _input_entity_tags(block: OutputBlock, output: Output, links: list[PeriodicLink]) -> np.ndarray:
    """Return the entity tag that each element should keep, or 0 if there is none, shape (n_elements,)."""
    tag_of_origin = output.mesh.tags.native.get("entities", {}).get(block.dim)
    if block.dim == 0:
        tags = block.origins + 1  # each point is an entity of its own
    elif tag_of_origin is not None:
        tags = tag_of_origin[block.origins].clip(0).astype(np.int64)
    else:
        tags = np.zeros(len(block.elements), np.int64)
    # $Periodic names entities whose facets the input need not have listed.
    for link in links:
        if link.dim == block.dim:
            for entity_tag, initial_facets in zip(link.entities, link.facets):
                tags[np.isin(block.origins, initial_facets)] = entity_tag
    return tags


def _repeat_for_further_groups(block: _EntityBlock) -> _EntityBlock:
    """List an entity's elements again, as a new entity, for each of its physical groups after the first.

    In version 2.2 an element states only one physical group.
    """
    rows_of_entity = rows_by_value(block.entity_of_element)
    elements = [block.elements]
    entity_of_element = [block.entity_of_element]
    entity_tags = list(block.entity_tags)
    physical_tags = list(block.physical_tags)
    new_tags = itertools.count(max(block.entity_tags) + 1)
    for entity, tags in enumerate(block.physical_tags):
        rows = rows_of_entity[entity]
        for physical_tag in tags[1:]:
            elements.append(block.elements[rows])
            entity_of_element.append(np.full(len(rows), len(entity_tags)))
            entity_tags.append(next(new_tags))
            physical_tags.append([physical_tag])
    return replace(
        block,
        elements=np.vstack(elements),
        entity_of_element=np.concatenate(entity_of_element),
        entity_tags=entity_tags,
        physical_tags=physical_tags,
    )


def _gmsh_name(name: str) -> str:
    """Return the name of a group or a view as Gmsh can hold it, and warn if that is another."""
    stored_name = escape_name(name, _FORBIDDEN_IN_NAMES)
    if len(stored_name.encode()) > _MAX_NAME_BYTES:
        raise InputError(f"the name {shortened(name)} is longer than the {_MAX_NAME_BYTES} bytes that Gmsh reads")
    if stored_name != name:
        warn_of("Gmsh cannot hold this name as it is, so it is percent-encoded", [stored_name])
    return stored_name


def _format_physical_names(blocks: list[OutputBlock]) -> Iterator[bytes]:
    """Format $PhysicalNames. A group whose name is just its tag is written without a name."""
    entries = [(block.dim, tag, name) for block in blocks for name, tag in block.tags.items() if name != str(tag)]
    if not entries:
        return
    yield f"$PhysicalNames\n{len(entries)}\n".encode()
    for dim, tag, name in entries:
        yield f'{dim} {tag} "{_gmsh_name(name)}"\n'.encode()
    yield b"$EndPhysicalNames\n"


def _format_mesh_v2(points: np.ndarray, blocks: list[_EntityBlock]) -> Iterator[bytes]:
    yield f"$Nodes\n{len(points)}\n".encode()
    yield from format_rows(np.arange(1, len(points) + 1), points)
    yield b"$EndNodes\n"

    yield f"$Elements\n{sum(len(block.elements) for block in blocks)}\n".encode()
    first_tag = 1
    for block in blocks:
        element_tags = first_tag + np.arange(len(block.elements))
        # Each element has a list of two tags: its physical group and its entity.
        tag_lists = np.array([[physical[0], tag] for physical, tag in zip(block.physical_tags, block.entity_tags)])
        yield from format_rows(element_tags, block.element_type, 2, tag_lists[block.entity_of_element], block.elements)
        first_tag += len(block.elements)
    yield b"$EndElements\n"


def _format_mesh_v4(points: np.ndarray, blocks: list[_EntityBlock]) -> Iterator[bytes]:
    yield from _format_entities_v4(points, blocks)
    yield from _format_nodes_v4(points, blocks[-1])
    yield from _format_elements_v4(blocks)


def _format_entities_v4(points: np.ndarray, blocks: list[_EntityBlock]) -> Iterator[bytes]:
    counts = {block.dim: len(block.entity_tags) for block in blocks}
    yield f"$Entities\n{' '.join(str(counts.get(dim, 0)) for dim in range(4))}\n".encode()
    for block in blocks:
        for entity, rows in rows_by_value(block.entity_of_element).items():
            entity_points = points[block.elements[rows].ravel() - 1]
            lower_corner = entity_points.min(axis=0).tolist()
            physical_list = [len(block.physical_tags[entity]), *block.physical_tags[entity]]
            if block.dim == 0:
                words = [block.entity_tags[entity], *lower_corner, *physical_list]
            else:
                upper_corner = entity_points.max(axis=0).tolist()
                n_boundary_entities = 0
                words = [block.entity_tags[entity], *lower_corner, *upper_corner, *physical_list, n_boundary_entities]
            yield (" ".join(map(str, words)) + "\n").encode()
    yield b"$EndEntities\n"


def _format_nodes_v4(points: np.ndarray, cells: _EntityBlock) -> Iterator[bytes]:
    """Format all nodes as one block, which belongs to the first entity of the cells."""
    count = len(points)
    yield f"$Nodes\n1 {count} 1 {count}\n".encode()  # blocks, nodes, smallest tag, largest tag
    yield f"{cells.dim} {cells.entity_tags[0]} 0 {count}\n".encode()  # 0: no parametric coordinates
    yield from format_rows(np.arange(1, count + 1))
    yield from format_rows(points)
    yield b"$EndNodes\n"


def _format_elements_v4(blocks: list[_EntityBlock]) -> Iterator[bytes]:
    n_entities = sum(len(block.entity_tags) for block in blocks)
    count = sum(len(block.elements) for block in blocks)
    yield f"$Elements\n{n_entities} {count} 1 {count}\n".encode()  # blocks, elements, smallest tag, largest tag
    first_tag = 1
    for block in blocks:
        for entity, rows in rows_by_value(block.entity_of_element).items():
            yield f"{block.dim} {block.entity_tags[entity]} {block.element_type} {len(rows)}\n".encode()
            yield from format_rows(first_tag + rows, block.elements[rows])
        first_tag += len(block.elements)
    yield b"$EndElements\n"


def _format_views(output: Output, incomplete_groups: list[str], first_cell_tag: int) -> Iterator[bytes]:
    """Format the data and the fields, and as further data the groups that physical groups cannot hold."""
    point_data = output.point_data | group_data.encode_node_sets(output, output.extended_node_sets)
    for name, values in point_data.items():
        yield from views.format_section("NodeData", _gmsh_name(name), values, first_tag=1)
    cell_data = output.mesh.cell_data | group_data.encode_cell_groups(output, incomplete_groups)
    n_nodes = output.cells.elements.shape[1]
    for name, values in cell_data.items():
        # meshio fails on $ElementData that does not cover all elements, or that has another count of components. It
        # skips $ElementNodeData, which Gmsh shows just the same.
        if first_cell_tag == 1 and values[0].size in _STANDARD_COMPONENT_COUNTS:
            yield from views.format_section("ElementData", _gmsh_name(name), values, first_cell_tag)
        else:
            yield from views.format_section("ElementNodeData", _gmsh_name(name), values, first_cell_tag, n_nodes)
