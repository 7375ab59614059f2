"""Rewrite the cards that define the mesh: *NODE, *ELEMENT, *NSET, *ELSET and *SYSTEM."""

from collections.abc import Iterator
from functools import cached_property

import numpy as np

from asmr.formats.abaqus.cards import Card
from asmr.formats.abaqus.numbering import no_rows
from asmr.formats.abaqus.rewrite.refined_map import RefinedDeckMap
from asmr.formats.abaqus.table_writing import element_lines, node_lines, set_member_lines
from asmr.meshes.groups import rows_by_value

# An old node counts as moved beyond this fraction of the smallest cell's diameter. Less is round-off.
_MOVE_TOLERANCE = 1e-7


class MeshCardRewriter:
    """Writes the adapted mesh in the place of the deck's own, card by card."""

    def __init__(self, deck_map: RefinedDeckMap) -> None:
        self._map = deck_map
        self._deck = deck_map.deck
        self._first_node_card_of_scope: dict[str, Card] = {}
        for card in self._deck.nodes.rows_of_card:
            self._first_node_card_of_scope.setdefault(card.scope, card)
        self._omits_z = deck_map.mesh.dim == 2 and not self._deck.local_points[:, 2].any()

    def handles(self, card: Card) -> bool:
        if card.keyword == "ELEMENT":
            return not self._deck.blocks[card].type.is_only_copied
        return card.keyword in ("NODE", "NSET", "ELSET", "SYSTEM")

    def rewrite(self, card: Card) -> Iterator[str | bytes]:
        """Yield the cards that take the place of this one, with their keyword lines, and then its comments."""
        match card.keyword:
            case "NODE":
                yield from self._node_cards(card)
            case "ELEMENT":
                yield from self._element_cards(card)
            case "NSET":
                yield from self._node_set_cards(card)
            case "ELSET":
                yield from self._element_set_cards(card)
            case "SYSTEM":
                pass  # it is dropped, since nodes are written in the coordinates of their part
        yield card.comments

    def _node_cards(self, card: Card) -> Iterator[str | bytes]:
        deck_map = self._map
        yield card.header_with(SYSTEM=None)
        yield from self._old_node_lines(card)
        # New nodes come right after the first *NODE of their scope, so before any set that has them.
        if card is self._first_node_card_of_scope[card.scope]:
            yield from self._new_node_card(card.scope)
        # The card's parameter NSET cannot reach the new nodes, so they join that set on a card of their own.
        new_members = self._new_members(card)
        if len(new_members):
            set_card = Card(f"*NSET, NSET={card.parameters['NSET']}\n", "", card.location, card.scope)
            yield from self._set_cards(
                set_card, deck_map.node_numbers[new_members], deck_map.node_scope_ids[new_members]
            )

    def _old_node_lines(self, card: Card) -> Iterator[bytes]:
        """Yield the card's nodes that are not removed. Those that have not moved keep their digits."""
        rows = self._without_removed(self._deck.nodes.rows_of_card[card])
        points = self._deck.local_points[rows]
        has_moved = self._has_moved[rows]
        moved_nodes = self._map.output_node_of_row[rows[has_moved]]
        points[has_moved] = self._local_points(moved_nodes, card.scope)
        return self._node_lines(self._deck.nodes.numbers[rows], points)

    def _new_node_card(self, scope: str) -> Iterator[str | bytes]:
        deck_map = self._map
        is_in_scope = deck_map.node_scope_ids[deck_map.new_nodes] == self._deck.nodes.scope_names.index(scope)
        new_nodes = deck_map.new_nodes[is_in_scope]
        if len(new_nodes):
            yield "*NODE\n"
            yield from self._node_lines(deck_map.node_numbers[new_nodes], self._local_points(new_nodes, scope))

    def _local_points(self, output_nodes: np.ndarray, scope: str) -> np.ndarray:
        return self._deck.instances[scope].frame.to_local(self._map.output.points[output_nodes])

    def _node_lines(self, numbers: np.ndarray, points: np.ndarray) -> Iterator[bytes]:
        return node_lines(numbers, points[:, :2] if self._omits_z else points)

    def _without_removed(self, node_rows: np.ndarray) -> np.ndarray:
        return node_rows[~self._map.is_removed[node_rows]]

    @cached_property
    def _has_moved(self) -> np.ndarray:
        """Whether each of the deck's nodes has moved, as some do when a mesh is curved."""
        output_nodes = self._map.output_node_of_row
        distances = np.abs(self._map.output.points[output_nodes] - self._deck.points).max(axis=1)
        return (output_nodes >= 0) & (distances > _MOVE_TOLERANCE * self._map.mesh.diameters.min())

    def _element_cards(self, card: Card) -> Iterator[str | bytes]:
        for block in self._map.output_blocks[card]:
            keeps_type = block.type_name == card.option("TYPE")
            yield card.header if keeps_type else card.header_with(TYPE=block.type_name)
            yield from element_lines(self._map.element_numbers[block.elements], block.node_numbers)

    def _node_set_cards(self, card: Card) -> Iterator[str | bytes]:
        deck_nodes = self._deck.nodes
        old_rows = self._without_removed(deck_nodes.members_added_by[card])
        new_members = self._new_members(card)
        numbers = np.concatenate([deck_nodes.numbers[old_rows], self._map.node_numbers[new_members]])
        scope_ids = np.concatenate([deck_nodes.scope_ids[old_rows], self._map.node_scope_ids[new_members]])
        return self._set_cards(card, numbers, scope_ids)

    def _new_members(self, card: Card) -> np.ndarray:
        """Return the new nodes of the card's node set if it is the last card of that set, and else none."""
        node_set = self._deck.nodes.sets.get((card.scope, card.option("NSET")))
        if node_set is None or node_set.last_card is not card:
            return no_rows()
        return self._map.new_members_of_node_set(node_set.members)

    def _element_set_cards(self, card: Card) -> Iterator[str | bytes]:
        members = self._map.element_set_members(card)
        if members is not None:
            yield from self._set_cards(card, self._map.element_numbers[members], self._map.element_scope_ids[members])

    def _set_cards(self, card: Card, numbers: np.ndarray, scope_ids: np.ndarray) -> Iterator[str | bytes]:
        """Yield a copy of a *NSET or *ELSET card for each instance that has members, with those listed by number."""
        removed_parameters = {"GENERATE": None, "ELSET": None} if card.keyword == "NSET" else {"GENERATE": None}
        if not len(numbers):
            yield card.header_with(**removed_parameters)
        for scope_id, selected in rows_by_value(scope_ids).items():
            instance_name = self._map.instance_name(scope_id, seen_from=card.scope)
            yield card.header_with(**removed_parameters, INSTANCE=instance_name)
            yield from set_member_lines(numbers[selected])
