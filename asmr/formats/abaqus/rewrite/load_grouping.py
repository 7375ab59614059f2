"""Decide which data lines of *CLOAD, *CFLUX and the like together stand for one distributed load.

A preprocessor writes a traction as the forces at its nodes, on many data lines and often on many cards. To move it
to an adapted mesh, those lines must be taken as a whole. The deck does not say which they are, so this is a heuristic.
"""

from collections import defaultdict
from dataclasses import dataclass, field

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from asmr import user_warnings
from asmr.formats.abaqus import keywords
from asmr.formats.abaqus.cards import Card, errors_naming
from asmr.formats.abaqus.deck import Deck
from asmr.formats.abaqus.rewrite.refined_map import RefinedDeckMap
from asmr.formats.abaqus.steps import resetting_cards
from asmr.formats.abaqus.syntax import is_data_line, split_fields
from asmr.meshes.groups import rows_by_value


@dataclass(frozen=True, eq=False)
class LoadDataLine:
    """A data line of a concentrated load.

    Attributes:
        card: The card that it stands on.
        index: Its position in `card.body_lines()`.
        node_rows: The nodes that it loads, each as often as it gets the magnitude.
        magnitude: As it was typed.
    """

    card: Card
    index: int
    node_rows: np.ndarray
    magnitude: str


@dataclass(eq=False)
class ConcentratedLoad:
    """Data lines that load one degree of freedom in one step, and are transferred together.

    Attributes:
        keyword: That of their cards.
        dof: The degree of freedom, as it was typed.
        card_settings: The same for cards that differ only in their data lines and in OP: their keyword, scope, step
            and parameters, such as AMPLITUDE.
        step: The number of the step, from 1.
        n_resets: How many steps so far have removed all earlier loads of this keyword, with OP=NEW.
        lines: The data lines.
    """

    keyword: str
    dof: str
    card_settings: tuple
    step: int
    n_resets: int
    lines: list[LoadDataLine] = field(default_factory=list)

    @property
    def node_rows(self) -> np.ndarray:
        """The nodes of all its data lines, end to end."""
        return np.concatenate([line.node_rows for line in self.lines])


def group_loads(deck_map: RefinedDeckMap) -> list[ConcentratedLoad]:
    """Return all concentrated loads of a deck.

    A data line on a node set is one load. All lines that name nodes by number are one, if their degree of freedom and
    their cards' settings agree. Such loads are then merged where they adjoin.
    """
    loads = _parse_loads(deck_map.deck)
    return _merge_adjoining(loads, deck_map)


def partly_overridden_loads(loads: list[ConcentratedLoad], n_nodes: int) -> set[ConcentratedLoad]:
    """Return the loads with a node that is loaded in several steps, and not always together with the same nodes.

    A later step replaces a load node by node. That carries over to new nodes only if it names the very same old ones.
    """
    competing_loads = defaultdict(list)
    for load in loads:
        # Only *CLOAD has several degrees of freedom. *CFLUX has one, which may be written as 0 or as 11.
        dof = load.dof.lstrip("0") if load.keyword == "CLOAD" else ""
        competing_loads[load.keyword, load.n_resets, dof].append(load)

    overridden = set()
    for competitors in competing_loads.values():
        # For each node, the range of the step and of the id of the node set, over the loads on it.
        lowest = np.full((n_nodes, 2), np.inf)
        highest = np.full((n_nodes, 2), -np.inf)
        id_of_node_set: dict[bytes, int] = {}
        for load in competitors:
            rows = np.unique(load.node_rows)
            step_and_id = [load.step, id_of_node_set.setdefault(rows.tobytes(), len(id_of_node_set))]
            lowest[rows] = np.minimum(lowest[rows], step_and_id)
            highest[rows] = np.maximum(highest[rows], step_and_id)
        varies = lowest < highest
        overridden |= {load for load in competitors if varies[load.node_rows].all(axis=1).any()}
    return overridden


def _parse_loads(deck: Deck) -> list[ConcentratedLoad]:
    loads: dict[object, ConcentratedLoad] = {}
    steps_with_reset: dict[str, set[int]] = defaultdict(set)  # by keyword
    resets = resetting_cards(deck.cards)
    step = 0
    for card in deck.cards:
        if card.keyword == "STEP":
            step += 1
        if card.keyword in keywords.CONCENTRATED_LOADS and card.is_used:
            if card in resets:
                steps_with_reset[card.keyword].add(step)
            with errors_naming(card):
                _add_data_lines(loads, deck, card, step, n_resets=len(steps_with_reset[card.keyword]))
    return list(loads.values())


def _add_data_lines(loads: dict[object, ConcentratedLoad], deck: Deck, card: Card, step: int, n_resets: int) -> None:
    """Add each data line of a card to its load in `loads`, which is created where it is the first."""
    parameters = sorted((name, value) for name, value in card.parameters.items() if name != "OP")
    card_settings = (card.keyword, card.scope, step, *parameters)
    for index, line in enumerate(card.body_lines()):
        if not is_data_line(line):
            continue
        reference, dof, magnitude, *_ = *split_fields(line), "", ""
        is_single_node = deck.nodes.is_number(card.scope, reference)
        key = (card_settings, dof) if is_single_node else (card, index)
        if key not in loads:
            loads[key] = ConcentratedLoad(card.keyword, dof, card_settings, step, n_resets)
        loads[key].lines.append(LoadDataLine(card, index, _loaded_rows(deck, card, reference), magnitude))


def _loaded_rows(deck: Deck, card: Card, reference: str) -> np.ndarray:
    """Return the nodes that a data line loads.

    CalculiX loads a node as often as its set lists it, and Abaqus once. Only decks for Abaqus have instances.
    """
    repeats = deck.nodes.repeated_rows(card.scope, reference)
    if deck.has_instances or not len(repeats):
        return deck.nodes.rows(card.scope, reference)
    user_warnings.warn(
        f"{card.title} in {card.location}: the set {reference} lists some nodes twice; they get the load twice, "
        "as in CalculiX, where Abaqus would load them once",
    )
    return np.concatenate([deck.nodes.rows(card.scope, reference), repeats])


def _merge_adjoining(loads: list[ConcentratedLoad], deck_map: RefinedDeckMap) -> list[ConcentratedLoad]:
    """Merge loads that divide the nodes of one face among them, such as a set of its ends and one of its inside."""
    similar_loads = defaultdict(list)
    for load in loads:
        similar_loads[load.card_settings, load.dof].append(load)

    absorbed = set()
    for candidates in similar_loads.values():
        if len(candidates) == 1:
            continue
        for members in rows_by_value(_adjoining_components(candidates, deck_map)).values():
            first, *others = (candidates[index] for index in members)
            for other in others:
                first.lines += other.lines
                absorbed.add(other)
    return [load for load in loads if load not in absorbed]


def _adjoining_components(loads: list[ConcentratedLoad], deck_map: RefinedDeckMap) -> np.ndarray:
    """Return the connected component of each load, where two are linked if they have nodes in the same cell.

    A load that has a node in common with another is complete in itself, and is linked to none. Nor are two point
    loads linked to each other.
    """
    cell_nodes = deck_map.initial_tags.cell_nodes
    nodes_of_loads = [np.setdiff1d(deck_map.initial_node_of_row[load.node_rows], -1) for load in loads]
    n_loads_at_node = np.bincount(np.concatenate(nodes_of_loads), minlength=cell_nodes.max() + 1)
    load_of_node = np.full(len(n_loads_at_node), -1)
    for index, nodes in enumerate(nodes_of_loads):
        if (n_loads_at_node[nodes] == 1).all():
            load_of_node[nodes] = index

    loads_in_cell = load_of_node[cell_nodes]
    loads_in_cell = loads_in_cell[loads_in_cell.max(axis=1) >= 0]
    # The loads at every pair of nodes of a cell.
    first, second = np.broadcast_arrays(loads_in_cell[:, :, None], loads_in_cell[:, None, :])
    has_several_nodes = np.array([len(nodes) > 1 for nodes in nodes_of_loads])
    is_linked = (first >= 0) & (second >= 0) & has_several_nodes[first]
    links = (first[is_linked], second[is_linked])
    graph = sparse.coo_matrix((np.ones(is_linked.sum()), links), shape=(len(loads), len(loads)))
    _, components = connected_components(graph, directed=False)
    return components
