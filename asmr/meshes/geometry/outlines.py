"""The outline of a plane domain or of a hole: points, with straight sides or circular arcs between them."""

import math
from collections.abc import Mapping
from dataclasses import dataclass
from functools import cached_property
from typing import Any

import numpy as np

from asmr.errors import InputError, shortened
from asmr.meshes.geometry.curves import Arcs, angle, circle_tangent, unit
from asmr.meshes.geometry.plane_curves import PlaneCurve

_MAX_ARC_TURN = 2 * np.pi - 1e-6  # an arc that turns further is a line through infinity
_MIN_ARC_TURN = 1e-9  # an arc that turns less is a line but for rounding
_MAX_SEGMENTS_PER_ARC = 10**5  # bounds the memory until the limit on an outline's points is checked
COUNT_ROUNDING = 1e-9  # keeps rounding from adding a segment to an arc that divides evenly


@dataclass(frozen=True)
class Ring:
    """A closed polygon that approximates an outline. Segment i runs from point i to the next.

    Attributes:
        points: Shape (n_segments, 2).
        sides: The side of the outline that each segment belongs to.
        tangents: The outline's unit tangents at the start and the end of each segment, shape (n_segments, 2, 2).
        is_arc: Whether each segment stands for an arc.
    """

    points: np.ndarray
    sides: np.ndarray
    tangents: np.ndarray
    is_arc: np.ndarray


class Outline:
    """Parses and checks a closed outline as a user writes it.

    Args:
        description: `[x, y]` points, with `{through: [x, y]}` between two for an arc; or `{centre: [x, y], radius: r}`.
        name: What messages call the outline.

    Raises:
        InputError: If the description is malformed or degenerate.
    """

    def __init__(self, description: Any, name: str) -> None:
        self.name = name
        is_circle = isinstance(description, Mapping)
        points, through_points = self._parse_circle(description) if is_circle else self._parse_list(description)

        # Drop sides of no length, since many people repeat the first point at the end.
        has_length = (points != np.roll(points, -1, axis=0)).any(axis=1)
        if np.isfinite(through_points[~has_length]).any():
            raise InputError(f"an arc of {name} ends where it starts; write a circle as {{centre: [x, y], radius: r}}")
        self._starts, through_points = points[has_length], through_points[has_length]
        self._ends = np.roll(self._starts, -1, axis=0)
        self._is_arc = np.isfinite(through_points[:, 0])
        if len(self._starts) + self._is_arc.sum() < 3:
            raise InputError(f"{name} needs at least three different points")

        # A straight side is the arc through its own midpoint.
        through_points = np.where(self._is_arc[:, None], through_points, (self._starts + self._ends) / 2)
        with np.errstate(all="ignore"):
            self._start_tangents = circle_tangent(self._starts, through_points, self._ends)
        self._turns = 2 * angle(self._start_tangents, unit(self._ends - self._starts)) * self._is_arc
        if not (self._turns < _MAX_ARC_TURN).all():
            raise InputError(f"a `through` point of {name} is at an end of its side, or in line beyond it")
        # A circle is two arcs, but one side.
        self.side_numbers = np.zeros(len(self._starts), int) if is_circle else np.arange(len(self._starts))

    @property
    def has_arcs(self) -> bool:
        return bool(self._is_arc.any())

    @cached_property
    def curves(self) -> list[PlaneCurve]:
        """The sides as exact curves. `side_numbers` gives the side of each, since a circle is two."""
        turns = np.copysign(self._turns, cross(self._start_tangents, self._ends - self._starts))
        turns[self._turns < _MIN_ARC_TURN] = 0
        starts, ends = self._starts @ [1, 1j], self._ends @ [1, 1j]
        return list(map(PlaneCurve.between, starts.tolist(), ends.tolist(), turns.tolist()))

    @cached_property
    def bounds(self) -> np.ndarray:
        """The lowest and the highest coordinates, shape (2, 2)."""
        boxes = np.array([curve.bounds() for curve in self.curves])
        return np.array([boxes[:, :2].min(axis=0), boxes[:, 2:].max(axis=0)])

    @property
    def width(self) -> float:
        """Roughly four times the area over the perimeter: a square's side, or twice the thickness of a layer."""
        polygon = as_vectors(np.array([[curve.start, curve.middle] for curve in self.curves]).ravel())
        return 4 * polygon_area(polygon) / sum(curve.length for curve in self.curves)

    def encloses(self, points: np.ndarray) -> np.ndarray:
        """Tell for each point, a complex number, whether it lies inside, by its winding number."""
        (left, bottom), (right, top) = self.bounds
        is_inside = (left <= points.real) & (points.real <= right) & (bottom <= points.imag) & (points.imag <= top)
        candidates = points[is_inside]
        is_inside[is_inside] = np.abs(sum(curve.subtended_angles(candidates) for curve in self.curves)) > np.pi
        return is_inside

    def ring(self, max_turn: float, max_length: float = math.inf) -> Ring:
        """Cut each arc into equal segments that turn by at most `max_turn` radians, and are at most `max_length`."""
        chords = self._ends - self._starts
        arc_lengths = np.linalg.norm(chords, axis=1) / np.sinc(self._turns / (2 * np.pi))
        needed = np.maximum(self._turns / max_turn, arc_lengths / max_length)
        counts = np.ceil(needed - COUNT_ROUNDING).clip(1, _MAX_SEGMENTS_PER_ARC)
        counts = np.where(self._is_arc, counts, 1).astype(int)

        side = np.arange(len(counts)).repeat(counts)  # of each segment
        index_in_side = np.arange(len(side)) - (counts.cumsum() - counts)[side]
        parameters = (index_in_side[:, None] + np.array([0, 1])) / counts[side, None]

        # As complex numbers, tangents turn by multiplication.
        start_tangents = self._start_tangents @ [1, 1j]
        chord_directions = unit(chords) @ [1, 1j]
        half_turns = np.angle(chord_directions * start_tangents.conj())
        end_tangents = start_tangents * np.exp(2j * half_turns)
        tangents = start_tangents[side, None] * np.exp(2j * half_turns[side, None] * parameters)

        arcs = Arcs(self._starts, self._ends, self._start_tangents, as_vectors(end_tangents))
        points = arcs.at(side, parameters[:, :1])[:, 0]
        return Ring(points, self.side_numbers[side], as_vectors(tangents), self._is_arc[side])

    def _parse_circle(self, description: Mapping) -> tuple[np.ndarray, np.ndarray]:
        """Return the starts and the through points of two half circles."""
        entries = {"centre" if key == "center" else key: value for key, value in description.items()}
        if set(entries) != {"centre", "radius"}:
            raise InputError(f"{self.name} must be a list of points, or {{centre: [x, y], radius: r}}")
        radius = entries["radius"]
        if isinstance(radius, bool) or not isinstance(radius, int | float | np.number) or not 0 < radius < math.inf:
            raise InputError(f"the radius of {self.name} must be a positive number, not {shortened(radius)}")
        centre = self._parse_point(entries["centre"])
        return centre + radius * np.array([[1, 0], [-1, 0]]), centre + radius * np.array([[0, 1], [0, -1]])

    def _parse_list(self, description: Any) -> tuple[np.ndarray, np.ndarray]:
        """Return the start of each side, and its through point, which is NaN for a straight side."""
        points: list[np.ndarray] = []
        through_points: list[np.ndarray] = []
        # Anything but a list is refused as a point.
        entries = description if isinstance(description, list | tuple | np.ndarray) else [None]
        for entry in entries:
            if not isinstance(entry, Mapping):
                points.append(self._parse_point(entry))
                through_points.append(np.full(2, np.nan))
            elif set(entry) == {"through"} and through_points and np.isnan(through_points[-1][0]):
                through_points[-1] = self._parse_point(entry["through"])
            else:
                raise InputError(f"in {self.name}, an arc is one {{through: [x, y]}} after the point where it starts")
        return np.reshape(points, (-1, 2)), np.reshape(through_points, (-1, 2))

    def _parse_point(self, entry: Any) -> np.ndarray:
        try:
            point = np.array(entry, dtype=float)
        except (TypeError, ValueError):
            point = np.empty(0)
        if point.shape != (2,) or not np.isfinite(point).all():
            raise InputError(f"{self.name} must be a list of finite [x, y] points, but has {shortened(entry)}")
        return point


def polygon_area(polygon: np.ndarray) -> float:
    """Return the area of a polygon (n_vertices, 2), by the shoelace formula."""
    return abs(cross(polygon - polygon[0], np.roll(polygon, -1, axis=0) - polygon[0]).sum()) / 2


def cross(a: np.ndarray, b: np.ndarray) -> np.ndarray:
    return a[..., 0] * b[..., 1] - a[..., 1] * b[..., 0]


def as_vectors(numbers: np.ndarray) -> np.ndarray:
    """Turn complex numbers into coordinates, along a new last axis."""
    return np.stack([numbers.real, numbers.imag], axis=-1)
