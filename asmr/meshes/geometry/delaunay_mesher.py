"""Meshes of plane domains: a constrained Delaunay triangulation by the library CDT, and then Delaunay refinement.

CDT can refine too, but it also splits the segments that points outside the domain encroach on. It would line a narrow
slit with elements as small as its width, and it grades sharp corners without need.
"""

from typing import Any

import numpy as np
import pythoncdt as cdt

from asmr.errors import InputError
from asmr.meshes.geometry import delaunay_refinement
from asmr.meshes.geometry.segment_graph import INNER, MAX_POINTS, SegmentGraph, Triangulation, too_thin
from asmr.meshes.mesh import find_rows, side_vertices

# Refinement works in arrays of a fixed size. If they fill up, it starts again in larger ones.
_FIRST_ROOM_FOR_POINTS = 2**12
_GROWTH_OF_ROOM = 16
_SHARP_ANGLE = np.radians(60)  # segments that meet at less can encroach on each other without end


def triangulate(graph: SegmentGraph, max_area: float) -> Triangulation:
    """Mesh the domain with triangles of at most `max_area`, and with no angle under 20 degrees but at sharp corners.

    Raises:
        InputError: If segments cross, or the domain is too thin.
    """
    cells, neighbours = _constrained_delaunay(graph)
    sides = cells[:, side_vertices(2)].reshape(-1, 2)
    side_segments = find_rows(graph.segments, sides).reshape(-1, 3)
    if len(np.unique(side_segments[side_segments >= 0])) < len(graph.segments):
        raise _too_close()

    rules = delaunay_refinement.RefinementRules(
        max_area=float(max_area),
        segments=graph.segments.astype(np.int32),
        is_sharp=_sharp_corners(graph),
        shell_unit=float(np.ptp(graph.points, axis=0).max()),
    )
    room = _FIRST_ROOM_FOR_POINTS + 4 * len(graph.points)
    while True:
        room = min(room, MAX_POINTS)
        mesh = delaunay_refinement.GrowingMesh.of(graph.points, cells, neighbours, side_segments, room)
        if delaunay_refinement.refine(mesh, rules):
            return _as_triangulation(mesh)
        if room == MAX_POINTS:
            raise too_thin()
        room *= _GROWTH_OF_ROOM


def _constrained_delaunay(graph: SegmentGraph) -> tuple[np.ndarray, np.ndarray]:
    """Return the anticlockwise cells inside the domain, and the neighbour opposite each of their vertices, or -1."""
    # CDT takes for the domain what lies behind an odd number of segments, so an inner one has to count twice.
    constraints = np.vstack([graph.segments, graph.segments[graph.outlines == INNER]])
    order, crossings = cdt.VertexInsertionOrder.AUTO, cdt.IntersectingConstraintEdges.NOT_ALLOWED
    triangulation: Any = cdt.Triangulation(order, crossings, 0.0)  # its annotations do not admit NumPy's arrays
    try:
        triangulation.insert_vertices(np.ascontiguousarray(graph.points, np.float64))
        triangulation.insert_edges(np.ascontiguousarray(constraints, np.uintc))
    except RuntimeError:
        raise _too_close() from None
    triangulation.erase_outer_triangles_and_holes()
    triangles = triangulation.triangles_array()
    neighbours = np.roll(triangles["neighbors"], -1, axis=1).astype(np.int64)  # CDT's i-th is across the edge (i, i+1)
    return triangles["vertices"].astype(np.int64), np.where(neighbours == cdt.NO_NEIGHBOR, -1, neighbours)


def _too_close() -> InputError:
    return InputError("two borders of the domain come too close to be meshed; make them meet, or move them apart")


def _sharp_corners(graph: SegmentGraph) -> np.ndarray:
    """Mark the points at which two segments meet at a sharp angle."""
    corners, far_ends = graph.segments.ravel(), graph.segments[:, ::-1].ravel()
    headings = np.angle((graph.points[far_ends] - graph.points[corners]) @ [1, 1j])
    # With each heading repeated a turn later, the sorted ones also include the pair on both sides of the branch cut.
    corners, headings = np.tile(corners, 2), np.append(headings, headings + 2 * np.pi)
    order = np.lexsort((headings, corners))
    is_sharp_pair = (np.diff(corners[order]) == 0) & (np.diff(headings[order]) < _SHARP_ANGLE)
    is_sharp = np.zeros(len(graph.points), bool)
    is_sharp[corners[order][1:][is_sharp_pair]] = True
    return is_sharp


def _as_triangulation(mesh: delaunay_refinement.GrowingMesh) -> Triangulation:
    n_points, n_cells = mesh.counts
    cells, side_segments = mesh.cells[:n_cells], mesh.side_segments[:n_cells]
    is_last_to_have_side = mesh.neighbours[:n_cells] < np.arange(n_cells)[:, None]
    rows, sides = np.nonzero((side_segments >= 0) & is_last_to_have_side)
    edges = cells[rows[:, None], side_vertices(2)[sides]]
    points = mesh.points[:n_points]
    return Triangulation(np.column_stack([points.real, points.imag]), cells, edges, side_segments[rows, sides])
