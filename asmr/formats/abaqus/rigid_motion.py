"""Notice that a deck's supports let a body move freely. CalculiX solves such a model without complaint."""

from collections import defaultdict

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from asmr import user_warnings
from asmr.formats.abaqus import keywords
from asmr.formats.abaqus.cards import Card, errors_naming
from asmr.formats.abaqus.deck import Deck
from asmr.formats.abaqus.nodal_axes import DeckAxes
from asmr.formats.abaqus.numbering import concatenate_rows
from asmr.formats.abaqus.output_requests import StepsByProcedure
from asmr.formats.abaqus.steps import cards_by_step, resetting_cards
from asmr.formats.abaqus.syntax import parse_dofs
from asmr.meshes.groups import rows_by_value
from asmr.meshes.mesh import Mesh, format_point

# These may hold a body in ways that are not worked out here,
_OTHER_SUPPORTS = {*keywords.MULTI_POINT_CONSTRAINTS, "RIGIDBODY", "COUPLING", "CYCLICSYMMETRYMODEL", "FOUNDATION"}
# and these join bodies, which are then judged as one.
_JOINTS = {"TIE", "CONTACTPAIR", "CONTACT"}
# A rigid motion of size 1 that moves the supports by less than this is free. Coordinates may have only six digits.
_MIN_RESTRAINT = 1e-5


def warn_of_free_bodies(deck: Deck, mesh: Mesh) -> None:
    """Warn of the first static step in which a rigid motion of a body moves none of its held degrees of freedom."""
    present = {card.keyword for card in deck.used_cards}
    if present & _OTHER_SUPPORTS or any(block.type.dim != mesh.dim for block in deck.blocks.values()):
        return
    bodies = _bodies(deck)
    if present & _JOINTS:
        bodies = [concatenate_rows(bodies)]
    axes = DeckAxes(deck)
    static_steps = StepsByProcedure(deck.cards).static
    resets = resetting_cards(deck.cards)
    is_held: dict[str, np.ndarray] = defaultdict(lambda: np.zeros(len(deck.points), bool))  # by degree of freedom
    for step, cards in enumerate(cards_by_step(deck.cards)):
        for card in (card for card in cards if card.keyword == "BOUNDARY"):
            if card in resets:
                is_held.clear()
            _mark_held(deck, card, is_held)
        if step not in static_steps:
            continue
        for body in bodies:
            if _can_move(deck, axes, body, [is_held[str(axis + 1)] for axis in range(mesh.dim)]):
                user_warnings.warn(
                    f"in step {step}, the supports let the body at {format_point(deck.points[body[0], : mesh.dim])} "
                    "move freely, so its displacements are arbitrary, and so are its stresses unless its loads "
                    "balance; hold it with *BOUNDARY",
                )
                return


def _mark_held(deck: Deck, card: Card, is_held: dict[str, np.ndarray]) -> None:
    with errors_naming(card):
        for reference, *other_fields in card.data_lines():
            for dof in parse_dofs(other_fields):
                is_held[dof][deck.nodes.rows(card.scope, reference)] = True


def _bodies(deck: Deck) -> list[np.ndarray]:
    """Return the node rows of each connected part of the mesh."""
    cells = np.vstack([block.nodes for block in deck.blocks.values()])
    links = (cells[:, 0].repeat(cells.shape[1]), cells.ravel())
    graph = sparse.coo_matrix((np.ones(cells.size), links), shape=(len(deck.points),) * 2)
    _, components = connected_components(graph, directed=False)
    used_rows = np.unique(cells)
    return [used_rows[members] for members in rows_by_value(components[used_rows]).values()]


def _can_move(deck: Deck, axes: DeckAxes, body: np.ndarray, is_held_of_axis: list[np.ndarray]) -> bool:
    """Tell whether some rigid motion, a translation t with a rotation w, moves no support of the body.

    It moves a support at x, which holds the direction d, by t·d + w·cross(x, d).
    """
    points = deck.points[body]
    arms = (points - points.mean(axis=0)) / np.ptp(points, axis=0).max()
    restraints = []
    for axis, is_held in enumerate(is_held_of_axis):
        directions = axes.directions(body[is_held[body]], axis)
        restraints.append(np.hstack([directions, np.cross(arms[is_held[body]], directions)]))

    if len(is_held_of_axis) == 3:
        motions = [0, 1, 2, 3, 4, 5]
    elif any(block.type.is_axisymmetric for block in deck.blocks.values()):
        motions = [1]  # along the axis
    else:
        motions = [0, 1, 5]  # in the plane
    matrix = np.vstack(restraints)[:, motions]
    return len(matrix) < len(motions) or np.linalg.svd(matrix, compute_uv=False).min() < _MIN_RESTRAINT
