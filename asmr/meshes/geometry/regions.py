"""Named regions in a plane domain: the segments that a mesh must conform to, and the cells in each region."""

import cmath
import itertools
import math
import re
from collections import defaultdict
from collections.abc import Mapping
from typing import Any, NamedTuple

import numpy as np
from scipy import sparse
from scipy.sparse.csgraph import connected_components

from asmr import limits
from asmr.errors import InputError, shortened
from asmr.meshes.geometry.outlines import COUNT_ROUNDING, Outline, as_vectors
from asmr.meshes.geometry.overlay import Piece
from asmr.meshes.geometry.plane_curves import PlaneCurve
from asmr.meshes.geometry.segment_graph import INNER, SegmentGraph
from asmr.meshes.mesh import Mesh

_BOUNDARY_GROUP = re.compile(r"outer|holes|(side|hole)\d+", re.IGNORECASE)
# In a cusp, where two borders are tangent, a curved cell would have a Jacobian of zero. So an arc ends there with a
# straight segment that stands for this turn. A shorter one would be more exact, and take more cells in proportion.
CUSP_TURN = math.pi / 128
_CUSP_ANGLE = CUSP_TURN / 4  # borders that meet at less form a cusp


class _Wedge(NamedTuple):
    """How an arc ends where it meets another border at a small angle."""

    length: float  # of its last segment
    is_cusp: bool


def parse_regions(regions: Any) -> dict[str, Outline]:
    """Check the names and the outlines of regions, as a user writes them."""
    if not isinstance(regions, Mapping):
        raise InputError(f"`regions` must map names to outlines, as in {{core: OUTLINE}}, but is {shortened(regions)}")
    for name in regions:
        if not isinstance(name, str) or not name.strip():
            raise InputError(f"the name of a region must be text, not {shortened(name)}; put it in quotes")
        if _BOUNDARY_GROUP.fullmatch(name):
            raise InputError(f"a region cannot be called {name!r}, which names a part of the boundary")
    if len({name.casefold() for name in regions}) < len(regions):
        raise InputError("the names of two regions differ only in case, which `group` ignores")
    return {name: Outline(description, f"the region {shortened(name)}") for name, description in regions.items()}


def segment_pieces(pieces: list[Piece], max_turn: float, max_length: float) -> tuple[SegmentGraph, list[complex]]:
    """Cut each arc into segments that turn by at most `max_turn` radians, and are at most `max_length`.

    Returns:
        The graph of all segments, and the places of the cusps.
    """
    wedges = _find_wedges(pieces, max_turn)
    places = {piece.start: piece.curve.start for piece in pieces} | {piece.end: piece.curve.end for piece in pieces}
    point_of_node = {node: number for number, node in enumerate(places)}
    points = list(places.values())
    segments: list[tuple[int, int]] = []
    tangents: list[tuple[complex, complex]] = []
    is_arc, origins, cusps = [], [], []
    for index, piece in enumerate(pieces):
        curve, at_start, at_end = piece.curve, wedges.get((index, piece.start)), wedges.get((index, piece.end))
        positions = _cut_positions(curve, max_turn, max_length, at_start, at_end)
        inner_numbers = range(len(points), len(points) + len(positions) - 2)
        points += [curve.at(position) for position in positions[1:-1]]
        if len(points) > limits.OUTLINE_POINTS:
            raise InputError(f"the domain is over the limit of {limits.OUTLINE_POINTS:,} points")
        segments += itertools.pairwise([point_of_node[piece.start], *inner_numbers, point_of_node[piece.end]])
        tangents += itertools.pairwise(curve.tangent(position) for position in positions)
        origins += [(piece.outline, piece.side)] * (len(positions) - 1)

        follows_arc = [curve.curvature != 0] * (len(positions) - 1)
        for segment, wedge, place in [(0, at_start, curve.start), (-1, at_end, curve.end)]:
            if wedge and wedge.is_cusp:
                follows_arc[segment] = False
                cusps.append(place)
        is_arc += follows_arc

    outlines, sides = np.array(origins).T
    graph = SegmentGraph(
        as_vectors(np.array(points)),
        np.array(segments),
        outlines,
        sides,
        as_vectors(np.array(tangents)),
        np.array(is_arc),
    )
    return graph, list(dict.fromkeys(cusps))


def _find_wedges(pieces: list[Piece], max_turn: float) -> dict[tuple[int, int], _Wedge]:
    """Find the ends of arcs, by their piece and node, whose chords could cross another piece's that ends there too."""
    departures = defaultdict(list)
    for index, piece in enumerate(pieces):
        departures[piece.start].append((index, piece.curve.tangent(-piece.curve.length / 2)))
        departures[piece.end].append((index, -piece.curve.tangent(piece.curve.length / 2)))

    wedges: dict[tuple[int, int], _Wedge] = {}
    for node, leaving in departures.items():
        angles = []
        narrow: set[int] = set()
        for (one, heading), (other, other_heading) in itertools.combinations(leaving, 2):
            angle = abs(cmath.phase(heading / other_heading))
            if angle < 2 * max_turn and INNER in (pieces[one].outline, pieces[other].outline):
                angles.append(angle)
                narrow.update((one, other))
        arcs = {index: pieces[index].curve for index in narrow if pieces[index].curve.curvature}
        if arcs:
            # Chords of one length keep the order of their arcs around the node.
            length = max(min(angles), CUSP_TURN) / max(abs(arc.curvature) for arc in arcs.values())
            length = min(length, min(pieces[index].curve.length for index in narrow) / 3)
            wedges |= {(index, node): _Wedge(length, min(angles) < _CUSP_ANGLE) for index in arcs}
    return wedges


def _cut_positions(
    curve: PlaneCurve, max_turn: float, max_length: float, at_start: _Wedge | None, at_end: _Wedge | None
) -> list[float]:
    """Return the positions of all segments' ends. The segments are equal, but halve in length toward a wedge."""
    half = curve.length / 2
    if not curve.curvature:
        return [-half, half]
    step = min(max_turn / abs(curve.curvature), max_length)

    def graded_distances(wedge: _Wedge | None) -> list[float]:
        distances = [0.0, wedge.length] if wedge else [0.0]
        while 0 < distances[-1] < min(step, curve.length / 6):
            distances.append(2 * distances[-1])
        return distances

    first = [distance - half for distance in graded_distances(at_start)]
    last = [half - distance for distance in reversed(graded_distances(at_end))]
    count = np.clip(math.ceil((last[0] - first[-1]) / step - COUNT_ROUNDING), 1, limits.OUTLINE_POINTS + 1)
    return [*first[:-1], *np.linspace(first[-1], last[0], count + 1).tolist(), *last[1:]]


def region_cells(mesh: Mesh, border_facets: np.ndarray, regions: dict[str, Outline]) -> dict[str, np.ndarray]:
    """Return each region as a cell group. The `border_facets` are all initial facets on the regions' inner borders.

    The borders divide the mesh into faces. Each lies wholly in or out of a region, so one point of it decides.

    Raises:
        InputError: If a region has no cells.
    """
    cells, sides = np.nonzero((mesh.neighbours >= 0) & ~np.isin(mesh.side_origin, border_facets))
    adjacency = sparse.coo_matrix((np.ones(len(cells)), (cells, mesh.neighbours[cells, sides])), (len(mesh),) * 2)
    _, face_of_cell = connected_components(adjacency, directed=False)
    largest_last = np.lexsort((mesh.volumes, face_of_cell))
    cells_of_face = np.split(largest_last, np.bincount(face_of_cell).cumsum()[:-1])
    largest_cells = np.array([cells[-1] for cells in cells_of_face])
    probes = mesh.positions(largest_cells, np.full((len(largest_cells), 3), 1 / 3)) @ [1, 1j]

    groups = {}
    for name, region in regions.items():
        faces = np.flatnonzero(region.encloses(probes))
        if not len(faces):
            raise InputError(f"{region.name} covers no part of the domain")
        groups[name] = np.unique(mesh.cell_origin[np.concatenate([cells_of_face[face] for face in faces])])
    return groups
