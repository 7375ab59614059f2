"""Rewrite *TIE cards. Their default tolerance shrinks with the elements, until it no longer bridges a gap."""

import numpy as np
from scipy.spatial import KDTree

from asmr import user_warnings
from asmr.formats.abaqus import keywords
from asmr.formats.abaqus.cards import Card
from asmr.formats.abaqus.deck import Deck
from asmr.formats.abaqus.element_types import parse_face_label
from asmr.formats.abaqus.numbering import concatenate_rows
from asmr.formats.abaqus.rewrite.refined_map import RefinedDeckMap
from asmr.formats.abaqus.surfaces import lists_element_faces
from asmr.formats.abaqus.syntax import normalize, parse_float

# CalculiX 2.20 cuts the master faces of all ties into triangles. Its default tolerance is this fraction of the mean
# distance from a triangle's centroid to the edge opposite its first node (gentiedmpc.f).
_DEFAULT_FRACTION = 0.025
_SMALLEST_TOLERANCE = 1e-10  # a smaller one stands for the default
# By dimension: the positions in an element of each face's corners and then its midside nodes, in CalculiX's order.
_FACE_NODES = {
    2: np.array([[0, 1, 3], [1, 2, 4], [2, 0, 5]]),
    3: np.array([[0, 2, 1, 6, 5, 4], [0, 1, 3, 4, 8, 7], [1, 2, 3, 5, 9, 8], [0, 3, 2, 7, 9, 6]]),
}
# By dimension: the flat pieces of a quadratic face (triangucont.f).
_PIECES_OF_QUADRATIC_FACE = {2: [[0, 2], [2, 1]], 3: [[0, 3, 5], [3, 1, 4], [5, 4, 2], [3, 4, 5]]}
_ROUND_OFF_GAP = 1e-6  # of the size of the master faces
_NEAR_PIECES = 8  # the piece opposite a node is among this many with the nearest centroids
_PERIODIC_KINDS = ("CYCLICSYMMETRY", "MULTISTAGE", "FLUIDPERIODIC", "FLUIDCYCLIC")


def tie_header(card: Card, deck_map: RefinedDeckMap) -> str:
    """Return the keyword line of a *TIE. If it bridges a gap by default, it now names the old mesh's tolerance."""
    deck = deck_map.deck
    is_same_mesh = not len(deck_map.new_nodes) and not deck_map.is_removed.any()
    if is_periodic_tie(card) and not is_same_mesh:
        user_warnings.warn(f"{card.title} in {card.location}: {keywords.PERIODIC_TIE_FAULT}")
    tolerance = card.option("POSITIONTOLERANCE")
    has_tolerance = tolerance.startswith("<") or parse_float(tolerance) >= _SMALLEST_TOLERANCE  # <name>: a *PARAMETER
    if is_same_mesh or has_tolerance or not is_tied_contact(card) or "TIEDNSET" in card.parameters:
        return card.header
    dim = deck_map.mesh.dim
    if not any(_has_gap(deck, card, slave, master, dim) for slave, master in _surface_pairs(card)):
        return card.header
    if dim == 2 or deck.has_instances:  # the default depends on the thickness, or is that of Abaqus
        user_warnings.warn(
            f"{card.title} in {card.location} has a gap between its surfaces, and its default tolerance shrinks with "
            "the elements, so the parts may come apart; give it a POSITION TOLERANCE",
        )
        return card.header
    without_tolerance = card.header_with(POSITIONTOLERANCE=None).rstrip(", \n")
    return f"{without_tolerance}, POSITION TOLERANCE={_default_tolerance(deck):.8g}\n"


def is_periodic_tie(card: Card) -> bool:
    return card.keyword == "TIE" and card.has_any_parameter(*_PERIODIC_KINDS)


def is_tied_contact(card: Card) -> bool:
    return card.keyword == "TIE" and not is_periodic_tie(card)


def _surface_pairs(card: Card) -> list[list[str]]:
    return [fields[:2] for fields in card.data_lines() if len(fields) > 1]


def _default_tolerance(deck: Deck) -> float:
    ties = filter(is_tied_contact, deck.used_cards)
    pieces = [_flat_pieces(deck, tie, master, dim=3) for tie in ties for _, master in _surface_pairs(tie)]
    first, second, third = deck.points[np.vstack(pieces)].swapaxes(0, 1)
    doubled_areas = np.linalg.norm(np.cross(second - first, third - first), axis=1)
    heights = doubled_areas / np.linalg.norm(third - second, axis=1)
    return _DEFAULT_FRACTION * float(heights.mean()) / 3


def _has_gap(deck: Deck, tie: Card, slave: str, master: str, dim: int) -> bool:
    """Tell whether a node of the slave surface lies in the plane of none of the master faces near it."""
    listed_nodes = [
        deck.nodes.rows(card.scope, reference)
        for card in _surface_cards(deck, tie, slave)
        if card.option("TYPE") == "NODE"
        for reference in card.first_fields()
    ]
    points = deck.points[concatenate_rows([_flat_pieces(deck, tie, slave, dim).ravel(), *listed_nodes])]
    pieces = deck.points[_flat_pieces(deck, tie, master, dim)]
    if not len(points) or not len(pieces):
        return False
    edges = pieces[:, 1] - pieces[:, 0]
    normals = np.cross(edges, pieces[:, 2] - pieces[:, 0] if dim == 3 else [0, 0, 1])
    normals /= np.linalg.norm(normals, axis=1, keepdims=True)
    ranks = list(range(1, min(_NEAR_PIECES, len(pieces)) + 1))
    _, near = KDTree(pieces.mean(axis=1)).query(points, ranks)
    gaps = np.abs(((points[:, None] - pieces[near, 0]) * normals[near]).sum(axis=2)).min(axis=1)
    return bool(gaps.max() > _ROUND_OFF_GAP * np.linalg.norm(edges, axis=1).mean())


def _surface_cards(deck: Deck, tie: Card, reference: str) -> list[Card]:
    surface = deck.elements.resolve_reference(tie.scope, reference)
    return [card for card in deck.cards if card.keyword == "SURFACE" and (card.scope, card.option("NAME")) == surface]


def _flat_pieces(deck: Deck, tie: Card, surface: str, dim: int) -> np.ndarray:
    """Return the node rows of the triangles, or in 2D the segments, of a surface's faces, shape (n_pieces, dim)."""
    pieces = [np.empty((0, dim), np.int64)]
    for card in filter(lists_element_faces, _surface_cards(deck, tie, surface)):
        for reference, *labels in card.data_lines():
            label = parse_face_label(normalize(labels[0])) if labels else None
            if label is None or label.number > dim + 1:
                continue
            face_nodes = _FACE_NODES[dim][label.number - 1]
            for element_card, _, positions in deck.group_by_element_card(deck.elements.rows(card.scope, reference)):
                block = deck.blocks[element_card]
                if block.type.dim == dim and not block.type.is_shell:
                    columns = face_nodes[_PIECES_OF_QUADRATIC_FACE[dim]] if block.type.order == 2 else face_nodes[:dim]
                    pieces.append(block.nodes[positions][:, columns].reshape(-1, dim))
    return np.vstack(pieces)
