"""Write the mesh part of a deck, for a mesh that was not read from one. The user adds materials and steps."""

import re
from collections.abc import Iterable, Iterator
from urllib.parse import quote

import numpy as np

from asmr import user_warnings
from asmr.formats.abaqus.element_types import FACE_OPPOSITE_VERTEX, ElementType
from asmr.formats.abaqus.syntax import normalize
from asmr.formats.abaqus.table_writing import element_lines, node_lines, set_member_lines
from asmr.formats.contents import Arrays, is_tag_array
from asmr.formats.names import unescape_name, warn_of
from asmr.formats.output import Output
from asmr.meshes.groups import inherited_groups, rows_by_value

_FAMILY_OF_MODEL = {"plane-strain": "CPE", "plane-stress": "CPS", "axisymmetric": "CAX"}
# Solvers read 80 characters, and the element sets of a surface add to its name.
_MAX_NAME_LENGTH = 70
_SET_OF_ALL_ELEMENTS = "EALL"
# Anything but printable ASCII, the punctuation of a keyword line, and a blank at either end.
_ILLEGAL_IN_NAME = re.compile(r'[^ -~]|[",=*]|^ | $')


def new_deck_text(output: Output) -> Iterator[str | bytes]:
    """Yield the text of the deck in chunks. Nodes and elements are numbered from 1.

    Cell groups and cell data of whole numbers become element sets. Facet groups become both surfaces and node sets,
    and the groups of edges and points node sets.
    """
    mesh = output.mesh
    element_sets = _element_sets(output)
    node_sets = _node_sets(output)
    legal_names = _legal_names([*element_sets, *node_sets])
    element_type = ElementType.from_name(_element_type_name(output))

    yield "*HEADING\nRefined by asmr\n*NODE\n"
    yield from node_lines(np.arange(1, len(output.points) + 1), _coordinates(output))

    yield _element_keyword_line(element_type, element_sets, len(mesh))
    yield from element_lines(np.arange(1, len(mesh) + 1), output.cells.elements + 1)

    for keyword, sets in [("ELSET", element_sets), ("NSET", node_sets)]:
        for name, members in sets.items():
            yield f"*{keyword}, {keyword}={legal_names[name]}\n"
            yield from set_member_lines(members + 1)

    cells, sides = output.grouped_local_facets()
    first_face_number = element_type.first_face_number("S") or 1
    for name, rows in inherited_groups(mesh.tags.facet_groups, mesh.side_origin[cells, sides]).items():
        face_numbers = first_face_number + FACE_OPPOSITE_VERTEX[mesh.dim][sides[rows]]
        yield from _surface_cards(legal_names[name], cells[rows], face_numbers)


def _coordinates(output: Output) -> np.ndarray:
    """Return x and y for plane elements, and x, y and z for solids and shells."""
    if output.mesh.dim == 3 or not output.mesh.tags.plane.is_horizontal:
        return output.points
    if height := output.points[0, 2]:
        user_warnings.warn(f"plane elements must lie at z = 0, so the deck has the mesh moved from z = {height:g}")
    return output.points[:, :2]


def _element_type_name(output: Output) -> str:
    if output.mesh.dim == 3:
        return "C3D4" if output.order == 1 else "C3D10"
    n_nodes = 3 * output.order
    if not output.mesh.tags.plane.is_horizontal:
        name = f"S{n_nodes}"
        user_warnings.warn(f"the mesh is not in a plane of constant z, so the deck has shells, {name}")
        return name
    name = f"{_FAMILY_OF_MODEL[output.model or 'plane-strain']}{n_nodes}"
    if output.model is None:
        user_warnings.warn(f"the deck has {name} elements, for plane strain; CPS is plane stress")
    return name


def _element_keyword_line(element_type: ElementType, element_sets: Arrays, n_cells: int) -> str:
    """A section needs an element set, so define one of all elements, unless there is one or its name is taken."""
    has_set_of_all = any(len(cells) == n_cells for cells in element_sets.values())
    is_name_taken = any(normalize(name) == _SET_OF_ALL_ELEMENTS for name in element_sets)
    if has_set_of_all or is_name_taken:
        return f"*ELEMENT, TYPE={element_type.name}\n"
    return f"*ELEMENT, TYPE={element_type.name}, ELSET={_SET_OF_ALL_ELEMENTS}\n"


def _element_sets(output: Output) -> Arrays:
    """Return the cells of each group, and of each value of whole-number cell data, such as `material_2`."""
    sets = dict(output.cells.members)
    cell_data = output.mesh.cell_data
    for name, values in cell_data.items():
        if is_tag_array(values):
            for tag, cells in rows_by_value(values.ravel()).items():
                sets.setdefault(f"{name}_{tag}", cells)
    lost = [name for name, values in cell_data.items() if not is_tag_array(values)]
    warn_of("abaqus files cannot hold this cell data (.vtu and .msh can)", lost)
    return sets


def _node_sets(output: Output) -> Arrays:
    """Return the nodes of each group of points, edges or facets."""
    sets = dict(output.node_sets)
    for layer in (*output.point_and_edge_blocks, output.facets()):
        for name in layer.groups:
            sets[name] = np.union1d(sets.get(name, np.empty(0, int)), layer.elements[layer.members[name]])
    return sets


def _legal_names(names: Iterable[str]) -> dict[str, str]:
    """Return the name in the deck for each group, in quotes where it needs them, and warn of those that change."""
    legal_names = {}
    taken: set[str] = set()
    for name in dict.fromkeys(names):
        stem = _legal_spelling(name)[:_MAX_NAME_LENGTH]
        # Solvers ignore case and blanks, so names must differ in more than those.
        candidate, suffix = stem, 1
        while normalize(candidate) in taken:
            suffix += 1
            candidate = f"{stem}_{suffix}"
        legal_names[name] = candidate
        taken.add(normalize(candidate))
    warn_of("in the deck", (f"{name} is {legal}" for name, legal in legal_names.items() if legal != name))
    return {name: legal if re.fullmatch(r"[\w%-]+", legal) else f'"{legal}"' for name, legal in legal_names.items()}


def _legal_spelling(name: str) -> str:
    """Prefix a name that looks like a number, and percent-encode one with illegal characters. Reading decodes it."""
    if re.fullmatch(r"[-+]?\d*", name.strip()):
        name = f"SET_{name}"
    looks_encoded = unescape_name(name, safe="") != name
    if _ILLEGAL_IN_NAME.search(name) or looks_encoded:
        return quote(name, safe="")
    return name


def _surface_cards(name: str, cells: np.ndarray, face_numbers: np.ndarray) -> Iterator[str | bytes]:
    """Yield a *SURFACE, after an element set for each of its face identifiers, as Abaqus/CAE writes it."""
    quotes = '"' if name.startswith('"') else ""
    surface_lines = []
    for face_number, selected in rows_by_value(face_numbers).items():
        set_name = f"{quotes}_{name.strip(quotes)}_S{face_number}{quotes}"
        yield f"*ELSET, ELSET={set_name}\n"
        yield from set_member_lines(cells[selected] + 1)
        surface_lines.append(f"{set_name}, S{face_number}\n")
    yield f"*SURFACE, TYPE=ELEMENT, NAME={name}\n"
    yield from surface_lines
