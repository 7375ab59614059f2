"""Relate a deck's nodes and elements to those of a refined mesh, and number the new ones.

A node is known by one of three indices:

- its *row* among the deck's nodes, which include those outside the mesh, such as reference nodes;
- its index as an *initial node*, in the mesh that was read from the deck;
- its index as an *output node*, in the mesh that is written. A *new node* is an output node that is no initial node.

Each of the deck's elements, given by its row, is the *parent* of some *output elements*. These are the cells of the
written mesh, followed by all other elements: skins, beams, springs and so on.
"""

from dataclasses import dataclass, field
from functools import cached_property

import numpy as np

from asmr import user_warnings
from asmr.errors import InputError
from asmr.formats.abaqus.cards import Card, errors_naming
from asmr.formats.abaqus.deck import Deck
from asmr.formats.abaqus.element_types import FACE_OPPOSITE_VERTEX, VERTEX_OPPOSITE_FACE, swap_line_midpoints
from asmr.formats.abaqus.numbering import NumberedEntities, no_rows
from asmr.formats.abaqus.syntax import is_data_line, split_fields
from asmr.formats.mesh_formats import vtk_node_order
from asmr.formats.output import Output
from asmr.meshes.groups import rows_by_value
from asmr.meshes.mesh import side_vertices
from asmr.meshes.node_sets import node_set_extent
from asmr.meshes.simplices import Children, mirrored, node_columns
from asmr.meshes.tags import NodeSetExtent
from asmr.meshes.transfer.nested import NestedInputTransfer
from asmr.meshes.transfer.nodal_loads import transfer_nodal_loads
from asmr.meshes.transfer.remeshed import RemeshInputTransfer


@dataclass(frozen=True)
class OutputElementBlock:
    """The elements of one *ELEMENT card of the written deck.

    Attributes:
        type_name: The card's TYPE.
        elements: Their indices among the output elements, shape (n_elements,).
        node_numbers: In the deck's order of nodes, shape (n_elements, n_nodes).
    """

    type_name: str
    elements: np.ndarray
    node_numbers: np.ndarray


@dataclass
class CardDependencies:
    """What a deck's cards refer to, which remeshing must keep. It is recorded while the cards are rewritten.

    A *signature* is a value whose `repr` is the same for data lines that say the same of their elements or faces.

    Attributes:
        elements: A signature and the rows of the elements, for each data line that names whole elements.
        faces: A signature, the initial cells and their sides, for each data line that names faces.
        node_sets: The rows of nodes that together stand for a region, a surface or a curve.
        single_nodes: The rows of nodes that must themselves stay.
    """

    elements: list[tuple[object, np.ndarray]] = field(default_factory=list)
    faces: list[tuple[object, np.ndarray, np.ndarray]] = field(default_factory=list)
    node_sets: list[np.ndarray] = field(default_factory=list)
    single_nodes: list[np.ndarray] = field(default_factory=list)


class RefinedDeckMap:
    """Maps the nodes, elements, sets and faces of a deck onto a mesh that was refined from its own.

    Old nodes keep their numbers, and the first child of each element keeps its parent's. New nodes and elements are
    numbered after the highest number of their scope.

    Attributes:
        mesh: The mesh that is written.
        transfer: Locates the output nodes in the initial mesh.
        initial_tags: The tags of the initial mesh, with its cells and their nodes.
        dependencies: What the cards that were rewritten so far refer to.
        initial_node_of_row: For each of the deck's nodes, or -1 if it is outside the mesh.
        row_of_initial_node: The inverse.
        output_node_of_row: For each of the deck's nodes, or -1 if it is outside the mesh or removed.
        is_removed: For each of the deck's nodes, whether it was in the initial mesh and is not in the written one.
        new_nodes: The output nodes that the deck did not have.
        node_numbers: Of each output node; `node_scope_ids` has their scopes.
        element_row_of_initial_cell: The element that each initial cell was read from, in ascending order.
        element_numbers: Of each output element; `element_scope_ids` has their scopes.
        output_blocks: What is written in the place of each *ELEMENT card.
        cards_with_unsplit_elements: Those with shells or beams that do not lie on the mesh, and so stay as they are.
    """

    def __init__(
        self, deck: Deck, output: Output, transfer: NestedInputTransfer | RemeshInputTransfer | None = None
    ) -> None:
        """Number the output mesh. Raises `InputError` if the deck's mesh cannot be written again."""
        self.deck = deck
        self.output = output
        self.mesh = output.mesh
        self.transfer = transfer or output.input_transfer
        self.initial_tags = self.transfer.tags
        self.dependencies = CardDependencies()
        file_numbers = self.initial_tags.native["numbers"]
        self.initial_node_of_row: np.ndarray = file_numbers.nodes
        self._cell_cards = [card for card, block in deck.blocks.items() if block.type.dim == self.mesh.dim]
        self._check_mesh_cards(n_listed_cells=len(file_numbers.cells))
        self.element_row_of_initial_cell = np.concatenate(
            [deck.elements.rows_of_card[card] for card in self._cell_cards]
        )
        self._extent_cache: dict[bytes, tuple[NodeSetExtent, np.ndarray]] = {}
        self._number_nodes()
        parents = self._build_output_blocks()
        self._number_elements(parents)

    def _check_mesh_cards(self, n_listed_cells: int) -> None:
        if n_listed_cells != len(self.initial_tags.cells):
            raise InputError("the deck has several elements on the same nodes, which cannot be refined as one mesh")
        for card in self._cell_cards:
            if self.deck.blocks[card].type.order != self.initial_tags.order:
                raise card.error("a deck that mixes linear and quadratic cells cannot follow the refinement")
        if self.deck.cards_with_normals:
            raise self.deck.cards_with_normals[0].error("normals at nodes cannot follow the refinement")

    # Nodes

    def _number_nodes(self) -> None:
        deck_nodes = self.deck.nodes
        is_in_mesh = self.initial_node_of_row >= 0
        self.row_of_initial_node = np.empty(self.initial_node_of_row.max() + 1, np.int64)
        self.row_of_initial_node[self.initial_node_of_row[is_in_mesh]] = np.flatnonzero(is_in_mesh)

        initial_nodes = self.transfer.input_nodes  # of each output node, or -1
        is_old = initial_nodes >= 0
        self.new_nodes = np.flatnonzero(~is_old)
        # A node belongs to the instance of the initial cell that it lies in.
        self.node_scope_ids = deck_nodes.scope_ids[self.row_of_initial_node[self.transfer.input_vertices[:, 0]]]
        self.node_numbers = deck_nodes.numbers[self.row_of_initial_node[initial_nodes]]
        self.node_numbers[self.new_nodes] = _unused_numbers(deck_nodes, self.node_scope_ids[self.new_nodes])

        self.output_node_of_row = np.full(len(deck_nodes.numbers), -1)
        self.output_node_of_row[self.row_of_initial_node[initial_nodes[is_old]]] = np.flatnonzero(is_old)
        self.is_removed = is_in_mesh & (self.output_node_of_row < 0)

    def data_text_without_removed_nodes(self, card: Card) -> str:
        """Return a card's data lines, without those that begin with the number of a removed node."""
        if not self.is_removed.any():
            return card.data_text
        deck_nodes = self.deck.nodes
        kept_lines = []
        for line in filter(is_data_line, card.body_lines()):
            reference = split_fields(line)[0]
            is_single_node = deck_nodes.is_number(card.scope, reference)
            if not (is_single_node and self.is_removed[deck_nodes.rows(card.scope, reference)[0]]):
                kept_lines.append(line)
        return "".join(kept_lines)

    # Node sets

    def extent(self, node_rows: np.ndarray) -> tuple[NodeSetExtent, np.ndarray]:
        """Return the cells, faces and edges that some of the deck's nodes stand for, and all output nodes on them."""
        initial_nodes = np.unique(self.initial_node_of_row[node_rows])
        initial_nodes = initial_nodes[initial_nodes >= 0]
        key = initial_nodes.tobytes()
        if key not in self._extent_cache:
            extent = node_set_extent(self.transfer.initial, initial_nodes, self.initial_tags.cell_nodes)
            self._extent_cache[key] = extent, self.transfer.node_set_members(extent)
        return self._extent_cache[key]

    def new_nodes_between(self, node_rows: np.ndarray) -> np.ndarray:
        """Return the new nodes on the extent of some of the deck's nodes."""
        n_in_mesh = (self.initial_node_of_row[node_rows] >= 0).sum()
        if not len(self.new_nodes) or n_in_mesh < 2:
            return no_rows()
        _, output_nodes = self.extent(node_rows)
        return output_nodes[self.transfer.input_nodes[output_nodes] < 0]

    def new_members_of_node_set(self, node_rows: np.ndarray) -> np.ndarray:
        """Return `new_nodes_between` the members of a node set, and record that a card depends on that set."""
        self.dependencies.node_sets.append(node_rows)
        return self.new_nodes_between(node_rows)

    def with_face_corners(self, node_rows: np.ndarray) -> np.ndarray:
        """Add the corners of each six-node triangle whose three midside nodes are among the rows; sort the result.

        The consistent nodal forces of a uniform load are zero at those corners, so preprocessors leave them out.
        """
        tags = self.initial_tags
        if tags.order != 2:
            return np.unique(node_rows)
        triangles = tags.cell_nodes
        if self.mesh.dim == 3:
            cells, sides = self.transfer.initial.boundary
            side_columns = node_columns(3, 2, side_vertices(3))
            triangles = tags.cell_nodes[cells[:, None], side_columns[sides]]
        corners, midside_nodes = triangles[:, :3], triangles[:, 3:]
        is_covered = np.isin(midside_nodes, self.initial_node_of_row[node_rows]).all(axis=1)
        return np.union1d(node_rows, self.row_of_initial_node[corners[is_covered]])

    def transfer_nodal_loads(self, extent: NodeSetExtent, loads: np.ndarray) -> np.ndarray:
        """Return the loads at all output nodes that are equivalent to `loads` at all initial nodes, on an extent."""
        return transfer_nodal_loads(self.output.input_transfer, extent, loads)

    # Elements

    def _build_output_blocks(self) -> np.ndarray:
        """Fill `output_blocks`, and return the row of each output element's parent."""
        deck = self.deck
        self.output_blocks: dict[Card, list[OutputElementBlock]] = {}
        self.cards_with_unsplit_elements: list[Card] = []

        parents_of_cells = self.element_row_of_initial_cell[self.mesh.input_cells()]
        cell_nodes = self._oriented_cell_nodes()[:, vtk_node_order(self.mesh.dim, self.output.order)]
        cell_node_numbers = self.node_numbers[cell_nodes]
        for card, cells, _ in deck.group_by_element_card(parents_of_cells):
            type_name = self._output_type_name(card)
            self.output_blocks[card] = [OutputElementBlock(type_name, cells, cell_node_numbers[cells])]

        parents = [parents_of_cells]
        n_elements = len(self.mesh)
        for card in deck.blocks:
            if card in self.output_blocks:
                continue
            self.output_blocks[card] = []
            with errors_naming(card):
                children = self._split_skins_and_beams(card)
            for type_name, parent_positions, node_numbers in children:
                elements = n_elements + np.arange(len(parent_positions))
                self.output_blocks[card].append(OutputElementBlock(type_name, elements, node_numbers))
                parents.append(deck.elements.rows_of_card[card][parent_positions])
                n_elements += len(elements)
        return np.concatenate(parents)

    def _number_elements(self, parents: np.ndarray) -> None:
        deck_elements = self.deck.elements
        self._children = Children(parents)
        output_elements = np.arange(len(parents))
        # Assigning backwards leaves each parent with the lowest index among its children.
        first_child = np.empty(len(deck_elements.numbers), np.int64)
        first_child[parents[::-1]] = output_elements[::-1]
        needs_number = first_child[parents] != output_elements
        self.element_scope_ids = deck_elements.scope_ids[parents]
        self.element_numbers = deck_elements.numbers[parents]
        self.element_numbers[needs_number] = _unused_numbers(deck_elements, self.element_scope_ids[needs_number])

    @cached_property
    def is_flipped_shell(self) -> np.ndarray:
        """Whether each output cell must be written clockwise, to keep the normal of its parent, shape (n_cells,).

        A `Mesh` turns clockwise triangles around by swapping their first two vertices.
        """
        blocks = [self.deck.blocks[card] for card in self._cell_cards]
        first_nodes = self.initial_node_of_row[np.concatenate([block.nodes[:, 0] for block in blocks])]
        was_turned_around = first_nodes != self.initial_tags.cells[:, 0]
        is_shell = np.repeat([block.type.is_shell for block in blocks], [len(block.nodes) for block in blocks])
        return (is_shell & was_turned_around)[self.mesh.input_cells()]

    def _oriented_cell_nodes(self) -> np.ndarray:
        cell_nodes = self.output.nodes.cells
        if not self.is_flipped_shell.any():
            return cell_nodes
        return mirrored(cell_nodes, self.mesh.dim, self.output.order, self.is_flipped_shell)

    def _output_type_name(self, card: Card) -> str:
        """Return the type of the children of a card's elements, which is quadratic if the output is."""
        element_type = self.deck.blocks[card].type
        name, quadratic_name = element_type.name, element_type.quadratic_name
        if element_type.order == self.output.order:
            return name
        if element_type.order == 2 or quadratic_name is None:
            raise card.error(f"{name} has no counterpart of order {self.output.order}, so it cannot follow")
        user_warnings.warn(f"the solution is quadratic, so {name} elements become {quadratic_name}")
        return quadratic_name

    def _split_skins_and_beams(self, card: Card) -> list[tuple[str, np.ndarray, np.ndarray]]:
        """Split a card's elements that lie on the mesh's facets or edges as those are split. The others stay whole.

        Returns:
            An entry for the children of the split elements and one for the whole ones, where there are any: the name of
            their type, the position of each one's parent in the card, and their node numbers.
        """
        block = self.deck.blocks[card]
        dim = block.type.dim
        entries = []
        unsplit = np.arange(len(block.nodes))
        if not block.type.is_only_copied and len(block.nodes):
            corners = self.initial_node_of_row[block.corners]
            on_mesh = np.flatnonzero((corners >= 0).all(axis=1))
            child_nodes, parents = self.transfer.child_simplices(corners[on_mesh])
            if len(child_nodes):
                child_nodes = swap_line_midpoints(child_nodes[:, vtk_node_order(dim, self.output.order)], dim)
                entries.append((self._output_type_name(card), on_mesh[parents], self.node_numbers[child_nodes]))
            unsplit = np.setdiff1d(unsplit, on_mesh[self._replaced_simplices(corners[on_mesh], parents)])

        unsplit_nodes = block.nodes[unsplit]
        self.dependencies.single_nodes.append(unsplit_nodes.ravel())
        if dim == 2 and len(self.new_nodes_between(unsplit_nodes.ravel())):
            raise InputError("shells that join the solid along an edge cannot follow the refinement")
        if len(unsplit):
            if not block.type.is_only_copied:
                self.cards_with_unsplit_elements.append(card)
            node_numbers = swap_line_midpoints(self.deck.nodes.numbers[unsplit_nodes], dim)
            entries.append((block.type.name, unsplit, node_numbers))
        return entries

    def _replaced_simplices(self, simplices: np.ndarray, parents: np.ndarray) -> np.ndarray:
        """Return which of some initial edges or triangles are not written again: those that are `parents`."""
        return parents

    def children_of(self, element_rows: np.ndarray) -> np.ndarray:
        """Return the output elements that take the place of some of the deck's."""
        children, _ = self._children.of(element_rows)
        return children

    def element_set_members(self, card: Card) -> np.ndarray | None:
        """Return the output elements that an *ELSET card adds to its set, or None if the card is to be dropped."""
        return self.children_of(self.deck.elements.members_added_by[card])

    # Faces

    def initial_sides(self, card: Card, positions: np.ndarray, face: int) -> tuple[np.ndarray, np.ndarray]:
        """Find one face of some of the deck's elements in the initial mesh.

        Args:
            card: The *ELEMENT card of the elements.
            positions: Their positions in that card.
            face: In the deck's order of faces, but counted from 0.

        Returns:
            The initial cell of each element, and the side of it that is that face.
        """
        block = self.deck.blocks[card]
        if face > self.mesh.dim:
            raise InputError(f"{block.type.name} elements have no such face")
        cells = self.element_row_of_initial_cell.searchsorted(self.deck.elements.rows_of_card[card][positions])
        # The mesh may have reordered a cell's vertices, so look for the one that is opposite the face.
        opposite_nodes = self.initial_node_of_row[block.nodes[positions, VERTEX_OPPOSITE_FACE[self.mesh.dim][face]]]
        sides = (self.initial_tags.cells[cells] == opposite_nodes[:, None]).argmax(axis=1)
        return cells, sides

    def child_faces(self, initial_cells: np.ndarray, initial_sides: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Return the output cells on some sides of initial cells, and which face of each, from 0, lies there."""
        cells, sides = self.transfer.child_sides(initial_cells, initial_sides)
        is_swapped = self.is_flipped_shell[cells] & (sides < 2)
        opposite_vertices = np.where(is_swapped, 1 - sides, sides)
        return cells, FACE_OPPOSITE_VERTEX[self.mesh.dim][opposite_vertices]

    # References on data lines

    def node_references(self, output_nodes: np.ndarray, scope: str) -> list[str]:
        """Return how a card in `scope` refers to each of these nodes."""
        return self.references(self.node_numbers[output_nodes], self.node_scope_ids[output_nodes], scope)

    def element_references(self, output_elements: np.ndarray, scope: str) -> list[str]:
        """Return how a card in `scope` refers to each of these elements."""
        return self.references(self.element_numbers[output_elements], self.element_scope_ids[output_elements], scope)

    def references(self, numbers: np.ndarray, scope_ids: np.ndarray, scope: str) -> list[str]:
        """Return each number as text: `17` within its own scope, and `Plate-1.17` from another."""
        prefixes = {}
        for scope_id in set(scope_ids.tolist()):
            instance_name = self.instance_name(scope_id, seen_from=scope)
            prefixes[scope_id] = f"{instance_name}." if instance_name else ""
        return [f"{prefixes[scope_id]}{number}" for scope_id, number in zip(scope_ids.tolist(), numbers.tolist())]

    def instance_name(self, scope_id: int, seen_from: str) -> str | None:
        """Return an instance's name as it was typed, or None if a card in the scope `seen_from` needs none."""
        scope = self.deck.nodes.scope_names[scope_id]
        return None if scope == seen_from else self.deck.instances[scope].name


def _unused_numbers(entities: NumberedEntities, scope_ids: np.ndarray) -> np.ndarray:
    """Return a number for a new node or element in each of these scopes, counting on from the scope's highest."""
    numbers = np.empty(len(scope_ids), np.int64)
    for scope_id, selected in rows_by_value(scope_ids).items():
        highest = entities.numbers[entities.scope_ids == scope_id].max()
        numbers[selected] = highest + 1 + np.arange(len(selected))
    return numbers
