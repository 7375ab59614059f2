"""What a mesher of plane domains takes and gives: straight segments, and a triangulation that conforms to them."""

from dataclasses import dataclass
from typing import NamedTuple

import numpy as np

from asmr import limits
from asmr.errors import InputError
from asmr.meshes.geometry.outlines import Ring

MAX_POINTS = limits.ELEMENTS // 2  # a mesh has up to twice as many triangles as points
INNER = -1  # in place of an outline's number, for a segment that has the domain on both sides


class TooThinError(InputError):
    """Well-shaped triangles would be too many. Finer arcs would not help, so no other attempt is made."""


def too_thin() -> TooThinError:
    return TooThinError(
        f"the domain is so thin somewhere that well-shaped triangles would pass the limit of {limits.ELEMENTS:,} "
        "elements; check its coordinates and units, or give a mesh of stretched elements"
    )


@dataclass(frozen=True)
class SegmentGraph:
    """A planar straight-line graph: segments that meet only at their ends.

    Attributes:
        points: Shape (n_points, 2).
        segments: Point numbers, shape (n_segments, 2).
        outlines: For each segment, 0 if it lies on the domain's outline, the number of its hole, or `INNER`.
        sides: The side of that outline.
        tangents: The unit tangents at both ends of the curve that a segment stands for, shape (n_segments, 2, 2).
        is_arc: Whether that curve is an arc.
    """

    points: np.ndarray
    segments: np.ndarray
    outlines: np.ndarray
    sides: np.ndarray
    tangents: np.ndarray
    is_arc: np.ndarray

    @classmethod
    def of_rings(cls, rings: list[Ring]) -> "SegmentGraph":
        """Join the rings of the outline and the holes, which do not touch. Segment i starts at point i."""
        counts = np.array([len(ring.points) for ring in rings])
        starts = np.arange(counts.sum())
        ends = starts + 1
        ends[counts.cumsum() - 1] -= counts  # the last segment of a ring returns to its first point
        return cls(
            np.vstack([ring.points for ring in rings]),
            np.column_stack([starts, ends]),
            np.arange(len(rings)).repeat(counts),
            np.concatenate([ring.sides for ring in rings]),
            np.vstack([ring.tangents for ring in rings]),
            np.concatenate([ring.is_arc for ring in rings]),
        )


class Triangulation(NamedTuple):
    """Triangles that fill the domain of a `SegmentGraph`.

    Attributes:
        points: Shape (n_points, 2).
        cells: Point numbers, shape (n_cells, 3).
        edges: Those that lie on segments, as point numbers of shape (n_edges, 2).
        segment_of_edge: Shape (n_edges,).
    """

    points: np.ndarray
    cells: np.ndarray
    edges: np.ndarray
    segment_of_edge: np.ndarray
