"""Meshes by Triangle (Shewchuk, 1996), for the built-in tasks and stored runs, whose very meshes matter.

Triangle's licence restricts commercial use. So meshpy, which wraps it, is optional, and imported only to make a mesh.
"""

from importlib.util import find_spec
from typing import Any

import numpy as np

from asmr.errors import InputError
from asmr.meshes.geometry.outlines import polygon_area
from asmr.meshes.geometry.segment_graph import MAX_POINTS, SegmentGraph, Triangulation, too_thin

INSTALL_ADVICE = "install the `paper` extra, whose licence restricts commercial use: pip install 'asmr[paper]'"


def is_installed() -> bool:
    return find_spec("meshpy") is not None


def triangulate(graph: SegmentGraph, max_area: float) -> Triangulation:
    """Mesh a graph that `SegmentGraph.of_rings` made.

    Raises:
        InputError: If meshpy is not installed, or the domain is too thin.
    """
    if not is_installed():
        raise InputError(f"the meshes of this task or run are made by Triangle; {INSTALL_ADVICE}")
    polygons = np.split(graph.points, np.flatnonzero(np.diff(graph.outlines)) + 1)
    result = _run_triangle(graph.points, graph.segments, [_interior_point(hole) for hole in polygons[1:]], max_area)
    if len(result.points) >= MAX_POINTS:
        raise too_thin()
    segment_of_edge = np.array(result.facet_markers) - 1
    return Triangulation(np.array(result.points), np.array(result.elements), np.array(result.facets), segment_of_edge)


def _run_triangle(
    points: np.ndarray, segments: np.ndarray, hole_points: list[np.ndarray], max_area: float | None
) -> Any:
    """Return meshpy's `MeshInfo`. Without `max_area` no points are added. Edges are marked by segment, from 1."""
    from meshpy import triangle

    domain = triangle.MeshInfo()
    domain.set_points(points.tolist())
    domain.set_facets(segments.tolist(), facet_markers=range(1, len(segments) + 1))
    domain.set_holes([point.tolist() for point in hole_points])

    # meshpy's own builder can neither cap the points that it adds nor write a very small area.
    switches = "pzjQ"  # keep the segments, number from zero, drop unused points, print nothing
    if max_area is not None:  # good angles, a largest area, and a cap on added points
        switches += f"qa{np.format_float_positional(max_area, trim='0')}S{MAX_POINTS}"
    result = triangle.MeshInfo()
    triangle.internals.triangulate(switches, domain, result, triangle.MeshInfo(), None)
    return result


def _interior_point(polygon: np.ndarray) -> np.ndarray:
    """Return a point well inside a polygon: the centroid of the largest triangle of its triangulation."""
    numbers = np.arange(len(polygon))
    result = _run_triangle(polygon, np.column_stack([numbers, np.roll(numbers, -1)]), [], None)
    triangles = np.array(result.points)[np.array(result.elements)]
    return max(triangles, key=polygon_area).mean(axis=0)
