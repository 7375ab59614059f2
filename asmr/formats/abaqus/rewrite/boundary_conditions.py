"""Rewrite *BOUNDARY cards, which prescribe degrees of freedom (Dirichlet conditions).

A data line on a node set stays, since the set gains its new nodes where it is defined. The nodes that are constrained
by number count as one more set: the new nodes between them get data lines of their own, with interpolated values.
Of several lines on one node, the last counts.
"""

from collections import defaultdict
from collections.abc import Iterator
from dataclasses import dataclass, field

import numpy as np

from asmr import user_warnings
from asmr.errors import InputError
from asmr.formats.abaqus.cards import Card, errors_naming
from asmr.formats.abaqus.numbering import concatenate_rows, no_rows
from asmr.formats.abaqus.rewrite.refined_map import RefinedDeckMap
from asmr.formats.abaqus.rewrite.rounding import without_round_off
from asmr.formats.abaqus.rewrite.transforms import TransformRewriter
from asmr.formats.abaqus.steps import cards_by_step, resetting_cards, time_course
from asmr.formats.abaqus.syntax import format_float, join_fields, normalize, parse_dofs, parse_float
from asmr.meshes.groups import rows_by_value
from asmr.meshes.mesh import side_vertices
from asmr.meshes.simplices import node_columns

# Interpolation weights are rescaled to sum to 1 over the constrained nodes, but at most doubled.
_MIN_CONSTRAINED_WEIGHT = 0.5
_SAME_DIRECTION_COSINE = 1 - 1e-8  # axes are typed with few digits


@dataclass
class _ConstrainedNodes:
    """The nodes at which one degree of freedom is prescribed.

    Attributes:
        magnitude_of_row: The latest magnitude as it was typed, for each node that has been named singly.
        card_of_row: The card that gave that magnitude.
        rows_of_set: The members of each node set that is named.
        new_nodes: The new nodes that have a data line so far.
    """

    magnitude_of_row: dict[int, str] = field(default_factory=dict)
    card_of_row: dict[int, Card] = field(default_factory=dict)
    rows_of_set: dict[str, np.ndarray] = field(default_factory=dict)
    new_nodes: np.ndarray = field(default_factory=no_rows)

    @property
    def node_sets(self) -> list[np.ndarray]:
        """The rows of each set, and last those of all single nodes."""
        return [*self.rows_of_set.values(), np.array(list(self.magnitude_of_row), int)]


class BoundaryCardRewriter:
    """Rewrites *BOUNDARY cards step by step, since only all cards of a step together say which faces are held."""

    def __init__(self, deck_map: RefinedDeckMap, transforms: TransformRewriter) -> None:
        self._map = deck_map
        self._transforms = transforms
        self._nodes = deck_map.deck.nodes
        # By the card's TYPE, such as VELOCITY, and the degree of freedom. They add up until a card resets them.
        self._constrained: dict[tuple[str, str], _ConstrainedNodes] = defaultdict(_ConstrainedNodes)
        dim = deck_map.mesh.dim
        self._side_columns = node_columns(dim, deck_map.initial_tags.order, side_vertices(dim))
        self._new_lines: dict[Card, list[str]] = defaultdict(list)
        resets = resetting_cards(deck_map.deck.cards)
        for step in cards_by_step(deck_map.deck.cards):
            if cards := [card for card in step if card.keyword == "BOUNDARY"]:
                if cards[0] in resets:
                    self._constrained.clear()
                self._add_step(cards)

    def rewrite(self, card: Card) -> Iterator[str]:
        """Yield the new body of a card: its own data lines, and then those of the new nodes."""
        yield self._map.data_text_without_removed_nodes(card)
        yield from self._new_lines[card]
        yield card.comments

    def _add_step(self, cards: list[Card]) -> None:
        cards_of_dof = defaultdict(list)
        for card in cards:
            with errors_naming(card):
                for dof, rows in self._record_conditions(card).items():
                    cards_of_dof[card.option("TYPE"), dof].append(card)
                    if len(rows) > 1:  # a remesher must keep the outline of what this card alone prescribes
                        self._map.dependencies.node_sets.append(np.array(rows))
        for (card_type, dof), dof_cards in cards_of_dof.items():
            constrained, last_card = self._constrained[card_type, dof], dof_cards[-1]
            if constrained.magnitude_of_row:
                self._add_lines_for_new_nodes(constrained, dof, dof_cards)
            if self._leaves_gap(constrained):
                user_warnings.warn(
                    f"{last_card.title} in {last_card.location}: new nodes between two held sets that share no node "
                    "stay free; if they lie on one held face, put all its nodes in one set",
                )
        if self._transforms.axes.id_of_card:
            with errors_naming(cards[-1]):
                self._check_axes(cards[-1])

    def _record_conditions(self, card: Card) -> dict[str, list[int]]:
        """Remember a card's data lines: node or node set, first and last degree of freedom, magnitude.

        Returns:
            For each degree of freedom that the card prescribes, the rows of the single nodes that it changes.
        """
        numbered_rows_of_dof: dict[str, list[int]] = {}
        for reference, *other_fields in card.data_lines():
            rows = self._nodes.rows(card.scope, reference)
            is_single_node = len(rows) == 1  # by its number, or as a set of its own
            magnitude = other_fields[2] if len(other_fields) > 2 else ""
            for dof in parse_dofs(other_fields):
                constrained = self._constrained[card.option("TYPE"), dof]
                if is_single_node:
                    changed_rows = rows.tolist()
                else:
                    constrained.rows_of_set[normalize(reference)] = rows
                    changed_rows = [row for row in rows.tolist() if row in constrained.magnitude_of_row]
                constrained.magnitude_of_row.update(dict.fromkeys(changed_rows, magnitude))
                constrained.card_of_row.update(dict.fromkeys(changed_rows, card))
                numbered_rows_of_dof.setdefault(dof, []).extend(changed_rows)
            if not is_single_node and self._fills_thin_wall(card, reference, rows):
                user_warnings.warn(
                    f"{card.title} in {card.location}: {reference} has only nodes of the surface, but all those of "
                    "some elements, so the new nodes inside them are held too; to hold only faces, give each its own "
                    "set",
                )
        return numbered_rows_of_dof

    def _add_lines_for_new_nodes(self, constrained: _ConstrainedNodes, dof: str, cards: list[Card]) -> None:
        """Give each new node between single nodes a data line, on the last of a step's cards that changes those."""
        deck_map = self._map
        constrained_rows = np.array(list(constrained.magnitude_of_row))
        new_nodes = deck_map.new_members_of_node_set(constrained_rows)
        if not len(new_nodes):
            return
        on_mesh = constrained_rows[deck_map.initial_node_of_row[constrained_rows] >= 0].tolist()
        old_cards = [constrained.card_of_row[row] for row in on_mesh]
        magnitudes = np.array([_magnitude(constrained, row) for row in on_mesh])
        weights = deck_map.transfer.interpolation[new_nodes][:, deck_map.initial_node_of_row[on_mesh]]
        # After remeshing, free nodes may have a small weight too, which must not pull the value towards zero.
        constrained_weight = (weights @ np.ones(len(on_mesh))).clip(_MIN_CONSTRAINED_WEIGHT)
        new_magnitudes = without_round_off(weights @ magnitudes / constrained_weight)

        # The step's cards are numbered from 1, and 0 stands for those of earlier steps.
        number_of_card = {card: number for number, card in enumerate(cards, 1)}
        old_numbers = np.array([number_of_card.get(card, 0) for card in old_cards])
        card_numbers = (weights != 0).multiply(old_numbers).max(axis=1).toarray().ravel()
        card_numbers[(card_numbers == 0) & ~np.isin(new_nodes, constrained.new_nodes)] = len(cards)
        constrained.new_nodes = np.union1d(constrained.new_nodes, new_nodes)

        old_courses = [time_course(card) for card in old_cards]
        mixes_amplitudes = {
            course: abs(weights) @ (magnitudes * [other != course for other in old_courses] != 0) > 0
            for course in set(map(time_course, cards))
        }
        dof_fields = [dof, dof] if dof.isdecimal() else [dof]
        for number, selected in rows_by_value(card_numbers).items():
            if number == 0:
                continue
            card = cards[number - 1]
            if mixes_amplitudes[time_course(card)][selected].any():
                user_warnings.warn(
                    f"{card.title} in {card.location}: new nodes between its nodes and those of a card with another "
                    "AMPLITUDE follow this card's alone",
                )
            references = deck_map.node_references(new_nodes[selected], card.scope)
            for reference, magnitude in zip(references, new_magnitudes[selected].tolist()):
                magnitude_fields = [format_float(magnitude)] if magnitude != 0 else []
                self._new_lines[card].append(join_fields(reference, *dof_fields, *magnitude_fields))

    def _check_axes(self, card: Card) -> None:
        """Refuse to hold a new node in a direction in which none of the old nodes around it is held."""
        deck_map, axes = self._map, self._transforms.axes
        node_sets_of_axis = [
            self._constrained[card.option("TYPE"), str(axis + 1)].node_sets for axis in range(deck_map.mesh.dim)
        ]
        all_rows = np.arange(len(self._nodes.numbers))
        is_held = np.array([np.isin(all_rows, concatenate_rows(node_sets)) for node_sets in node_sets_of_axis])
        is_clamped = np.logical_and.reduce(is_held)  # held in every direction, whatever the axes
        for axis, node_sets in enumerate(node_sets_of_axis):
            new_nodes = np.unique(concatenate_rows(deck_map.new_nodes_between(rows) for rows in node_sets))
            if not len(new_nodes):
                continue
            # Each pair is a held new node and a held old node that it is interpolated from.
            positions, initial_nodes = deck_map.transfer.interpolation[new_nodes].nonzero()
            old_rows = deck_map.row_of_initial_node[initial_nodes]
            is_pair = is_held[axis, old_rows]
            pair_nodes, pair_rows = new_nodes[positions[is_pair]], old_rows[is_pair]
            new_ids = self._transforms.id_of_output_node[pair_nodes]
            cosines = (axes.directions(pair_rows, axis) * axes.directions(pair_rows, axis, new_ids)).sum(axis=1)
            agrees = (new_ids == axes.id_of_row[pair_rows]) | (cosines > _SAME_DIRECTION_COSINE) | is_clamped[pair_rows]
            if len(np.setdiff1d(pair_nodes, pair_nodes[agrees])):
                raise InputError(
                    "its nodes have a different *TRANSFORM each, so it cannot follow the refinement; "
                    "give them one *TRANSFORM together, with TYPE=C on a cylinder"
                )

    def _fills_thin_wall(self, card: Card, set_name: str, rows: np.ndarray) -> bool:
        """Tell whether a set of boundary nodes gains nodes in the interior.

        Where a mesh is one element thick, its two faces cannot be told from the region between them.
        """
        deck_map = self._map
        node_set = self._nodes.sets[self._nodes.resolve_reference(card.scope, set_name)]
        is_meant_as_region = node_set.last_card.keyword == "NODE"  # as in *NODE, NSET=NALL
        if is_meant_as_region or not len(deck_map.new_nodes_between(rows)):
            return False
        extent, output_nodes = deck_map.extent(rows)
        cells, sides = deck_map.transfer.initial.boundary
        initial_boundary_nodes = deck_map.initial_tags.cell_nodes[cells[:, None], self._side_columns[sides]]
        was_on_boundary = np.isin(extent.nodes, initial_boundary_nodes).all()
        is_on_boundary = self._is_on_boundary(output_nodes).all()
        return bool(len(extent.cells) and was_on_boundary and not is_on_boundary)

    def _leaves_gap(self, constrained: _ConstrainedNodes) -> bool:
        """Tell whether new boundary nodes stay free on a facet that several sets constrain together, but none alone."""
        node_sets = constrained.node_sets
        if sum(len(rows) > 0 for rows in node_sets) < 2:
            return False
        in_one_set = np.concatenate([self._map.new_nodes_between(rows) for rows in node_sets])
        in_union = self._map.new_nodes_between(np.concatenate(node_sets))
        return bool(self._is_on_boundary(np.setdiff1d(in_union, in_one_set)).any())

    def _is_on_boundary(self, output_nodes: np.ndarray) -> np.ndarray:
        return np.isin(output_nodes, self._map.output.nodes.on_sides(*self._map.mesh.boundary))


def _magnitude(constrained: _ConstrainedNodes, row: int) -> float:
    with errors_naming(constrained.card_of_row[row]):
        return parse_float(constrained.magnitude_of_row[row])
