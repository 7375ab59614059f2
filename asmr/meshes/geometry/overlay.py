"""Lays the outlines of regions over a domain, and cuts all sides into pieces that meet only at their ends.

Arcs are intersected as true circles, before they are cut into segments.
"""

import itertools
from collections import defaultdict
from collections.abc import Iterator
from typing import NamedTuple

import numpy as np
from scipy.spatial import KDTree

from asmr import limits
from asmr.errors import InputError
from asmr.meshes.geometry.outlines import Outline
from asmr.meshes.geometry.plane_curves import PlaneCurve
from asmr.meshes.geometry.segment_graph import INNER

# Borders this close are one, relative to the width of the narrowest outline. It allows for coordinates of six digits.
_SNAPPING = 1e-6
_ROUNDING = 1e-13  # relative to the largest coordinate
_MAX_REACH = 1e6  # of a region, in extents of the domain; beyond it, rounding would pass the snapping distance
_FREE = -1  # in place of a side's number, for a point that may move


class Piece(NamedTuple):
    """A part of a side, between two nodes. `outline` and `side` are as in a `SegmentGraph`."""

    curve: PlaneCurve
    start: int
    end: int
    outline: int
    side: int


class _Side(NamedTuple):
    curve: PlaneCurve
    outline: int  # counted through the domain's outline, the holes and the regions
    number: int


class _Mark(NamedTuple):
    """A point at which sides are cut. Marks that are close become one node, at the place of the first."""

    rank: int
    point: complex
    host: int  # the side of the boundary that it has to stay on, or `_FREE`


# The ranks of marks. The boundary comes first, so that regions never change the domain's shape.
_DOMAIN_CORNER, _ON_BOUNDARY, _REGION_CORNER, _CROSSING = range(4)


def overlay(boundaries: list[Outline], regions: list[Outline]) -> list[Piece]:
    """Return the pieces of the boundary, and those of the regions' outlines that lie inside the domain, each once.

    Args:
        boundaries: The domain's outline and then its holes, none of which touch.
        regions: Outlines that do not touch themselves.
    """
    tolerance = _snapping_distance(boundaries, regions)
    sides = [
        _Side(curve, outline_number, side_number)
        for outline_number, outline in enumerate([*boundaries, *regions])
        for side_number, curve in zip(outline.side_numbers.tolist(), outline.curves)
    ]
    n_boundary_sides = sum(len(outline.curves) for outline in boundaries)
    marks = _mark_sides(sides, n_boundary_sides, tolerance)
    node_of_mark, nodes = _merge_marks(marks, tolerance)

    pieces: list[Piece] = []
    middles_between: defaultdict[frozenset[int], list[complex]] = defaultdict(list)
    for side, side_marks in zip(sides, marks):
        outline = side.outline if side.outline < len(boundaries) else INNER
        for curve, start, end in _cut(side.curve, [node_of_mark[mark] for mark in side_marks], nodes):
            middles = middles_between[frozenset((start, end))]
            # The ends of two pieces of one border may each have moved by the tolerance.
            if outline != INNER or all(abs(curve.middle - middle) > 2 * tolerance for middle in middles):
                middles.append(curve.middle)
                pieces.append(Piece(curve, start, end, outline, side.number))

    inner = [piece for piece in pieces if piece.outline == INNER]
    is_inside = _is_in_domain(boundaries, np.array([piece.curve.middle for piece in inner], complex))
    return [piece for piece in pieces if piece.outline != INNER] + list(itertools.compress(inner, is_inside))


def _snapping_distance(boundaries: list[Outline], regions: list[Outline]) -> float:
    low, high = boundaries[0].bounds
    for region in regions:
        if np.abs(region.bounds - low).max() > _MAX_REACH * (high - low).max():
            raise InputError(f"{region.name} reaches over {_MAX_REACH:,.0f} times as far as the domain; shorten it")
    outlines = [*boundaries, *regions]
    largest_coordinate = max(np.abs(outline.bounds).max() for outline in outlines)
    return float(max(_SNAPPING * min(outline.width for outline in outlines), _ROUNDING * largest_coordinate))


def _mark_sides(sides: list[_Side], n_boundary_sides: int, tolerance: float) -> list[list[_Mark]]:
    """Return for each side the marks of its start, of its end, and of all points where others meet it."""
    marks = []
    for index, (curve, _, _) in enumerate(sides):
        rank = _DOMAIN_CORNER if index < n_boundary_sides else _REGION_CORNER
        marks.append([_Mark(rank, curve.start, _FREE), _Mark(rank, curve.end, _FREE)])

    n_crossings = 0
    for one, other in _near_pairs(sides, n_boundary_sides, tolerance):
        curve, other_curve = sides[one].curve, sides[other].curve
        is_on_boundary = one < n_boundary_sides
        contacts = [mark for mark in marks[one][:2] if other_curve.has(mark.point, tolerance)]
        for mark in marks[other][:2]:
            if curve.has(mark.point, tolerance):
                on_boundary = _Mark(_ON_BOUNDARY, curve.at(curve.position_of(mark.point)), one)
                contacts.append(on_boundary if is_on_boundary else mark)
        for point in curve.crossings(other_curve, tolerance):
            # Curves that meet at a small angle stay together for a while, and their crossing may be anywhere there.
            halfway_points = [(point + contact.point) / 2 for contact in contacts]
            if not any(curve.has(at, tolerance) and other_curve.has(at, tolerance) for at in halfway_points):
                contacts.append(_Mark(_ON_BOUNDARY, point, one) if is_on_boundary else _Mark(_CROSSING, point, _FREE))
                n_crossings += 1
        if n_crossings > limits.OUTLINE_POINTS:
            raise InputError(f"the regions cross at over {limits.OUTLINE_POINTS:,} points, which is the limit")
        marks[one] += contacts
        marks[other] += contacts
    return marks


def _near_pairs(sides: list[_Side], n_boundary_sides: int, tolerance: float) -> Iterator[tuple[int, int]]:
    """Yield each side of a region, after each side of an earlier outline whose bounding box overlaps its own."""
    low_x, low_y, high_x, high_y = np.array([side.curve.bounds() for side in sides]).T.copy()
    outlines = np.array([side.outline for side in sides])
    for other in range(n_boundary_sides, len(sides)):
        near = np.flatnonzero((low_x <= high_x[other] + tolerance) & (high_x >= low_x[other] - tolerance))
        near = near[(low_y[near] <= high_y[other] + tolerance) & (high_y[near] >= low_y[other] - tolerance)]
        for one in near[outlines[near] < outlines[other]].tolist():
            yield one, other


def _merge_marks(marks: list[list[_Mark]], tolerance: float) -> tuple[dict[_Mark, int], list[complex]]:
    """Return the node of each mark, and the nodes' places. Each mark joins the nearest earlier node, if one is near."""
    ranked = sorted(dict.fromkeys(itertools.chain.from_iterable(marks)), key=lambda mark: mark.rank)
    coordinates = np.array([[mark.point.real, mark.point.imag] for mark in ranked])
    # A corner near a side, which is near another corner, is up to twice the tolerance from where it belongs.
    neighbourhoods = KDTree(coordinates).query_ball_point(coordinates, 2 * tolerance)

    def may_join(mark: _Mark, node: _Mark) -> bool:
        """The boundary must not be pinched, however narrow a slit in it is."""
        if mark.rank == _ON_BOUNDARY:
            return node.host == mark.host or node in marks[mark.host][:2]
        return mark.rank != _DOMAIN_CORNER

    node_of_mark: dict[_Mark, int] = {}
    for index, (mark, near) in enumerate(zip(ranked, neighbourhoods)):
        nodes = [node for node in near if node_of_mark.get(ranked[node]) == node and may_join(mark, ranked[node])]
        node_of_mark[mark] = min(nodes, key=lambda node: abs(ranked[node].point - mark.point), default=index)
    return node_of_mark, [mark.point for mark in ranked]


def _cut(curve: PlaneCurve, numbers: list[int], nodes: list[complex]) -> Iterator[tuple[PlaneCurve, int, int]]:
    """Yield the curve between each two successive nodes, and their numbers. The first two numbers are of its ends."""
    first, last = numbers[:2]
    inner = sorted((curve.position_of(nodes[node]), node) for node in set(numbers) - {first, last})
    stops = [(-curve.length / 2, first), *inner, (curve.length / 2, last)]
    for (start_position, start), (end_position, end) in itertools.pairwise(stops):
        if nodes[start] != nodes[end]:
            turn = curve.curvature * (end_position - start_position)
            yield PlaneCurve.between(nodes[start], nodes[end], turn), start, end


def _is_in_domain(boundaries: list[Outline], points: np.ndarray) -> np.ndarray:
    is_inside = boundaries[0].encloses(points)
    for hole in boundaries[1:]:
        is_inside &= ~hole.encloses(points)
    return is_inside
