"""Read the mesh of a deck, with its sets and surfaces as groups."""

import re
from collections import Counter
from pathlib import Path

import numpy as np

from asmr.formats.abaqus.card_reader import read_cards
from asmr.formats.abaqus.cards import Card
from asmr.formats.abaqus.deck import Deck
from asmr.formats.abaqus.numbering import ScopedName
from asmr.formats.abaqus.parsing import parse_deck
from asmr.formats.abaqus.rewrite.borders import borders_to_keep
from asmr.formats.abaqus.rewrite.ties import is_tied_contact
from asmr.formats.abaqus.surfaces import add_surfaces, face_only_element_sets
from asmr.formats.abaqus.syntax import ENCODING, normalize
from asmr.formats.contents import Block, Contents
from asmr.formats.names import decode_name, unescape_name

# Abaqus/CAE makes an internal element set such as _Top_S2 for each face identifier of a surface.
_INTERNAL_SURFACE_SET = re.compile("_.*_S")


def read(path: Path) -> Contents:
    """Read a deck and the files that it includes.

    Returns:
        Its nodes, elements and groups. `native` holds what writing and remeshing need: the "deck", the function that
        finds its "borders", and the "spare_groups", whose outline a remeshed mesh need not keep.
    """
    cards, included_files = read_cards(path)
    deck = parse_deck(cards)
    block_of_card = {
        card: Block(block.type.dim, block.nodes) for card, block in deck.blocks.items() if not block.type.is_only_copied
    }
    native = {"deck": deck, "borders": borders_to_keep}
    contents = Contents(deck.points, list(block_of_card.values()), sources=included_files, native=native)
    is_on_mesh = _is_node_of_a_cell(contents)
    surface_cards = [card for card in deck.used_cards if card.keyword == "SURFACE"]

    _note_elements_outside_mesh(deck, contents.dim)
    _add_element_sets(deck, block_of_card, surface_cards)
    contents.native["spare_groups"] = {
        deck.set_groups[element_set] for element_set in face_only_element_sets(deck) if element_set in deck.set_groups
    }
    _add_node_sets(deck, contents, is_on_mesh)
    surface_groups = _name_groups(deck, [(card.scope, card.parameters.get("NAME", "")) for card in surface_cards])
    add_surfaces(deck, dict(zip(surface_cards, surface_groups)), contents, is_on_mesh)
    joint_surfaces = _joint_surfaces(deck)
    contents.joint_groups = {
        group
        for card, group in zip(surface_cards, surface_groups)
        if (card.scope, card.option("NAME")) in joint_surfaces
    }
    return contents


def _joint_surfaces(deck: Deck) -> set[ScopedName]:
    """Return the surfaces that are tied to others, or in contact with them."""
    return {
        deck.elements.resolve_reference(card.scope, reference)
        for card in deck.used_cards
        if is_tied_contact(card) or card.keyword == "CONTACTPAIR"
        for fields in card.data_lines()
        for reference in fields[:2]
    }


def _is_node_of_a_cell(contents: Contents) -> np.ndarray:
    is_on_mesh = np.zeros(len(contents.points), bool)
    dim = contents.dim
    for block in contents.blocks:
        if block.dim == dim:
            is_on_mesh[block.nodes] = True
    return is_on_mesh


def _note_elements_outside_mesh(deck: Deck, dim: int) -> None:
    """Note what another format loses: springs and the like altogether, and the types of skins and beams."""
    types = [block.type for block in deck.blocks.values()]
    deck.items_outside_mesh += [f"{type_.name} elements" for type_ in types if type_.is_only_copied]
    deck.items_outside_mesh += [f"the type {type_.name}" for type_ in types if 0 < type_.dim < dim]


def _add_element_sets(deck: Deck, block_of_card: dict[Card, Block], surface_cards: list[Card]) -> None:
    """Make a group of each element set, except for the internal sets of surfaces."""
    in_surfaces = {(card.scope, normalize(reference)) for card in surface_cards for reference in card.first_fields()}
    element_sets = {
        (scope, name): element_set
        for (scope, name), element_set in deck.elements.sets.items()
        if not ((scope, name) in in_surfaces and _INTERNAL_SURFACE_SET.match(name))
    }
    groups = _name_groups(deck, [(element_set.scope, element_set.name) for element_set in element_sets.values()])
    deck.set_groups = dict(zip(element_sets, groups))
    for element_set, group in zip(element_sets.values(), groups):
        for card, _, positions in deck.group_by_element_card(element_set.members):
            if card in block_of_card:
                block_of_card[card].groups[group] = positions


def _add_node_sets(deck: Deck, contents: Contents, is_on_mesh: np.ndarray) -> None:
    node_sets = deck.nodes.sets.values()
    groups = _name_groups(deck, [(node_set.scope, node_set.name) for node_set in node_sets])
    for node_set, group in zip(node_sets, groups):
        is_kept = is_on_mesh[node_set.members]
        contents.node_sets[group] = node_set.members[is_kept]
        if not is_kept.all():
            deck.items_outside_mesh.append(f"the nodes of {group} that are not on the mesh")


def _name_groups(deck: Deck, scopes_and_names: list[tuple[str, str]]) -> list[str]:
    """Return the group's name for each set or surface, and record it in `deck.group_names`.

    A name that several scopes use is qualified by its instance, as in `Plate-1.Top`. Any other stands alone.
    """
    distinct = {(scope, normalize(name)) for scope, name in scopes_and_names}
    n_scopes_using = Counter(name for _, name in distinct)
    groups = []
    for scope, name in scopes_and_names:
        if scope and n_scopes_using[normalize(name)] > 1:
            name = f"{deck.instances[scope].name}.{name}"
        raw_name = name.replace('"', "").encode(**ENCODING)
        groups.append(unescape_name(decode_name(raw_name), safe=""))
    deck.group_names.update(groups)
    return groups
