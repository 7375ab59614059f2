"""Find what the remesher must keep of a deck's mesh, for the cards to mean the same on the new one.

A pressure on some faces, for example, needs the outline of those faces, even if no set or surface has it. So every
cell and facet gets a *mark*: the sum, modulo 2**64, of a hash of each thing that the deck says of it. The remesher
keeps the borders between different marks.
"""

import contextlib
import hashlib

import numpy as np

from asmr import user_warnings
from asmr.errors import InputError
from asmr.formats.abaqus.numbering import concatenate_rows
from asmr.formats.abaqus.rewrite.refined_map import RefinedDeckMap
from asmr.formats.abaqus.rewrite.rewriter import DeckRewriter
from asmr.formats.abaqus.rewrite.ties import is_tied_contact
from asmr.formats.abaqus.surfaces import face_only_element_sets
from asmr.formats.abaqus.syntax import ENCODING
from asmr.formats.output import Output
from asmr.meshes.dofs import DofMap
from asmr.meshes.mesh import Mesh
from asmr.meshes.simplices import are_edges, facet_numbers, local_simplices, node_columns
from asmr.meshes.tags import Borders, NodeSetExtent


def borders_to_keep(mesh: Mesh) -> Borders | None:
    """Rewrite the deck of a mesh for that same mesh, and collect what its cards depend on.

    Returns:
        None if the deck cannot be rewritten. Writing it will then say why.
    """
    with user_warnings.silenced(), contextlib.suppress(InputError):
        deck_map = RefinedDeckMap(mesh.tags.native["deck"], Output(DofMap(mesh, mesh.tags.order)))
        DeckRewriter(deck_map).dry_run()
        return _borders_from_dependencies(deck_map)
    return None


def _borders_from_dependencies(deck_map: RefinedDeckMap) -> Borders:
    element_marks = _element_marks(deck_map)
    cell_marks = element_marks[deck_map.element_row_of_initial_cell]
    cell_marks[deck_map.mesh.cell_origin[deck_map.is_flipped_shell]] += _hash("mirrored")
    facet_marks = _facet_marks(deck_map, element_marks)
    node_set_extents = _node_set_extents(deck_map)
    single_nodes = _single_nodes(deck_map, node_set_extents)
    extents = node_set_extents + _beam_extents(deck_map, element_marks)
    has_ties = any(map(is_tied_contact, deck_map.deck.used_cards))
    return Borders(cell_marks, facet_marks, extents, single_nodes, has_ties)


def _hash(signature: object) -> np.uint64:
    """Return 64 bits that are the same in every process, unlike those of `hash`."""
    digest = hashlib.blake2b(repr(signature).encode(**ENCODING), digest_size=8).digest()
    return np.uint64(int.from_bytes(digest))


def _element_marks(deck_map: RefinedDeckMap) -> np.ndarray:
    """Mark each of the deck's elements by its *ELEMENT card, its element sets, and the data lines that name it."""
    elements = deck_map.deck.elements
    marks = np.zeros(len(elements.numbers), np.uint64)
    for card_index, rows in enumerate(elements.rows_of_card.values()):
        np.add.at(marks, rows, _hash(card_index))
    face_only_sets = face_only_element_sets(deck_map.deck)
    for scoped_name, element_set in elements.sets.items():
        if scoped_name not in face_only_sets:
            np.add.at(marks, element_set.members, _hash(scoped_name))
    for signature, rows in deck_map.dependencies.elements:
        np.add.at(marks, rows, _hash(signature))
    return marks


def _facet_marks(deck_map: RefinedDeckMap, element_marks: np.ndarray) -> np.ndarray:
    """Mark each initial facet by the data lines that name it, and by the skin elements that lie on it."""
    initial_mesh = deck_map.transfer.initial
    marks = np.zeros(initial_mesh.side_origin.max() + 1, np.uint64)
    for signature, cells, sides in deck_map.dependencies.faces:
        np.add.at(marks, initial_mesh.side_origin[cells, sides], _hash(signature))
    for corners, rows in _elements_on_mesh_nodes(deck_map, dim=initial_mesh.dim - 1):
        facets = facet_numbers(initial_mesh, corners)
        is_facet = facets >= 0
        np.add.at(marks, facets[is_facet], element_marks[rows[is_facet]])
    return marks


def _beam_extents(deck_map: RefinedDeckMap, element_marks: np.ndarray) -> list[NodeSetExtent]:
    """Return a curve for the beams of each mark along the edges of a solid. In 2D, beams lie on facets instead."""
    initial_mesh = deck_map.transfer.initial
    if initial_mesh.dim < 3:
        return []
    no_cells, no_triangles = np.empty(0, int), np.empty((0, 3), int)
    extents = []
    for corners, rows in _elements_on_mesh_nodes(deck_map, dim=1):
        is_edge = are_edges(initial_mesh, corners)
        marks = element_marks[rows]
        for mark in np.unique(marks[is_edge]):
            edges = corners[is_edge & (marks == mark)]
            extents.append(NodeSetExtent(np.unique(edges), no_cells, no_triangles, edges))
    return extents


def _elements_on_mesh_nodes(deck_map: RefinedDeckMap, dim: int) -> list[tuple[np.ndarray, np.ndarray]]:
    """Find the elements of one dimension whose corners are all nodes of the mesh.

    Returns:
        For each *ELEMENT card: their corners as initial nodes, shape (n_elements, dim + 1), and their rows.
    """
    deck = deck_map.deck
    found = []
    for card, block in deck.blocks.items():
        if block.type.dim == dim:
            corners = deck_map.initial_node_of_row[block.corners]
            is_on_mesh = (corners >= 0).all(axis=1)
            found.append((corners[is_on_mesh], deck.elements.rows_of_card[card][is_on_mesh]))
    return found


def _node_set_extents(deck_map: RefinedDeckMap) -> list[NodeSetExtent]:
    """Return the distinct extents of the deck's node sets, and of the nodes that cards treat as a set."""
    named_sets = [node_set.members for node_set in deck_map.deck.nodes.sets.values()]
    extents = []
    for rows in [*deck_map.dependencies.node_sets, *named_sets]:
        extent, _ = deck_map.extent(deck_map.with_face_corners(rows))
        extents.append(extent)
    return list(dict.fromkeys(extents))


def _single_nodes(deck_map: RefinedDeckMap, node_set_extents: list[NodeSetExtent]) -> np.ndarray:
    """Return the initial nodes that must themselves stay."""
    named_singly = [deck_map.initial_node_of_row[rows] for rows in deck_map.dependencies.single_nodes]
    midside_nodes = [_lone_midside_nodes(deck_map, extent) for extent in node_set_extents]
    nodes = concatenate_rows(named_singly + midside_nodes)
    return np.unique(nodes[nodes >= 0])


def _lone_midside_nodes(deck_map: RefinedDeckMap, extent: NodeSetExtent) -> np.ndarray:
    """Return the midside nodes of a node set that does not have both ends of their edge."""
    tags, dim = deck_map.initial_tags, deck_map.mesh.dim
    if tags.order == 1:
        return np.empty(0, int)
    # Each row has the two ends of an edge, and then its midside node.
    edges = tags.cell_nodes[:, node_columns(dim, 2, local_simplices(dim, 2))].reshape(-1, 3)
    is_member = np.isin(edges, extent.nodes)
    is_lone = is_member[:, 2] & ~is_member[:, :2].all(axis=1)
    return edges[is_lone, 2]
