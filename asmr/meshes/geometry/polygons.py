"""Initial meshes of plane domains with holes and regions."""

from collections.abc import Iterator, Mapping, Sequence
from contextlib import contextmanager
from contextvars import ContextVar
from typing import Any, Literal

import numpy as np

from asmr import limits, user_warnings
from asmr.errors import InputError, counted
from asmr.meshes.geometry import delaunay_mesher, triangle_mesher
from asmr.meshes.geometry.curves import ArcChain, Arcs
from asmr.meshes.geometry.curving import FoldWarning
from asmr.meshes.geometry.outlines import Outline, Ring, as_vectors, cross, polygon_area
from asmr.meshes.geometry.overlay import overlay
from asmr.meshes.geometry.reconstruction import follow_arc_chains
from asmr.meshes.geometry.regions import CUSP_TURN, parse_regions, region_cells, segment_pieces
from asmr.meshes.geometry.segment_graph import INNER, SegmentGraph, TooThinError, Triangulation
from asmr.meshes.mesh import Mesh, format_point, keeps_warnings

_MAX_NUMBERED_GROUPS = 100  # of sides, and of holes; each group is an array in an exported file
# How far a segment of an arc may turn, tried in this order. The finer ones are for arcs close to something else.
_MAX_TURNS = np.pi / 8 / 2 ** np.arange(6)
_DEFAULT_AREA_DIVISOR = 20  # gives a coarse mesh of some thirty triangles
_MAX_OVER_MEAN_AREA = 1.6  # to predict a mesh's size
# A mesh with regions gets a warning if it has this many cells, and so many times what its points and area call for.
_MANY_CELLS, _CROWDING = 10_000, 100
_INNER_BORDERS = "inner borders"  # a facet group that keeps them in shape while the mesh is curved, and then goes
_TOUCHING_TOLERANCE = 1e-10  # relative to the domain's extent
_REVERSAL_TOLERANCE = 1e-9  # on the sum of two unit directions

Mesher = Literal["cdt", "triangle"]
_TRIANGULATORS = {"cdt": delaunay_mesher.triangulate, "triangle": triangle_mesher.triangulate}
# This is no argument of `mesh_polygon`, since it has to reach the calls in a user's task when a stored run resumes.
_chosen_mesher: ContextVar[Mesher | None] = ContextVar("mesher", default=None)


@contextmanager
def meshing_with(mesher: Mesher | None) -> Iterator[None]:
    """Let `mesh_polygon` use this mesher. Without a choice, it uses `cdt`."""
    token = _chosen_mesher.set(mesher)
    try:
        yield
    finally:
        _chosen_mesher.reset(token)


def chosen_mesher() -> Mesher | None:
    """Return the choice of the innermost `meshing_with`, if there is one."""
    return _chosen_mesher.get()


@keeps_warnings
def mesh_polygon(
    outline: Any, holes: Sequence[Any] = (), max_area: float | None = None, regions: Mapping[str, Any] | None = None
) -> Mesh:
    """Triangulate a plane domain with straight or circular sides.

    Args:
        outline: A list of points, where `{"through": point}` between two makes that side an arc; or a circle,
            `{"centre": point, "radius": r}`.
        holes: Each in the same form.
        max_area: Of a triangle. By default, a twentieth of the domain.
        regions: Outlines in the same form, by name, to which the mesh conforms. They may touch, nest and overlap.
            What lies outside the domain is clipped.

    Returns:
        A mesh with the facet groups `outer`, `side1`, ... along the outline, `holes`, and `hole1`, ...; and with a
        cell group for each region.
    """
    boundaries = [Outline(outline, "the outline")]
    boundaries += [Outline(hole, f"hole {number}") for number, hole in enumerate(holes, 1)]
    named_regions = parse_regions({} if regions is None else regions)
    if not _has_arcs([*boundaries, *named_regions.values()]):
        return _mesh_outlines(boundaries, named_regions, max_area, _MAX_TURNS[0])
    failures = []
    for max_turn in _MAX_TURNS:
        try:
            with user_warnings.raised(FoldWarning):
                return _mesh_outlines(boundaries, named_regions, max_area, max_turn)
        except TooThinError:
            raise
        except (InputError, FoldWarning) as failure:
            failures.append(failure)
    raise InputError(str(failures[0]))


def contains(polygon: np.ndarray, point: np.ndarray) -> bool:
    """Tell whether a polygon (n_vertices, 2) contains a point, by its winding number."""
    rays = (polygon - point) @ [1, 1j]
    winding_angle = np.angle(np.roll(rays, -1) * rays.conj()).sum()
    return bool(abs(winding_angle) > np.pi)


def _has_arcs(outlines: list[Outline]) -> bool:
    return any(outline.has_arcs for outline in outlines)


def _mesh_outlines(
    boundaries: list[Outline], regions: dict[str, Outline], max_area: float | None, max_turn: float
) -> Mesh:
    """Mesh the first of the `boundaries` without the others, which are holes."""
    rings = _checked_rings(boundaries, max_turn, np.inf)
    area = polygon_area(rings[0].points) - sum(polygon_area(ring.points) for ring in rings[1:])
    if max_area is None:
        max_area = area / _DEFAULT_AREA_DIVISOR
    limits.check_elements(_MAX_OVER_MEAN_AREA * area / max_area, "max_area is too small")
    max_length = np.sqrt(2 * max_area)  # of the segments of arcs, to match the triangles
    if regions:
        return _mesh_with_regions(boundaries, regions, max_area, max_turn, max_length)
    if _has_arcs(boundaries):
        rings = _checked_rings(boundaries, max_turn, max_length)
    graph = SegmentGraph.of_rings(rings)
    return _curved_mesh(graph, _TRIANGULATORS[chosen_mesher() or "cdt"](graph, max_area))


def _mesh_with_regions(
    boundaries: list[Outline], regions: dict[str, Outline], max_area: float, max_turn: float, max_length: float
) -> Mesh:
    """No stored run that Triangle meshed has regions, so the choice of a mesher does not apply here."""
    polygons = [region.ring(max_turn).points for region in regions.values()]
    _check_point_count(polygons)
    for polygon, region in zip(polygons, regions.values()):
        _check_no_intersections([polygon], [region.name])
    graph, cusps = segment_pieces(overlay(boundaries, list(regions.values())), max_turn, max_length)
    mesh = _curved_mesh(graph, delaunay_mesher.triangulate(graph, max_area))
    mesh.tags.cell_groups.update(region_cells(mesh, mesh.tags.facet_groups.pop(_INNER_BORDERS, np.empty(0)), regions))

    if cusps:
        user_warnings.warn(
            f"the border of a region is tangent to another at {counted(len(cusps), 'point')}, the first at "
            f"{format_point(as_vectors(np.array(cusps[0])))}; no curved element fits into such a cusp, so its arcs are "
            f"straight for their last {np.degrees(CUSP_TURN):.1f} degrees"
        )
    n_expected = len(graph.points) + mesh.volumes.sum() / max_area
    if len(mesh) > max(_MANY_CELLS, _CROWDING * n_expected):
        is_small = mesh.volumes <= np.median(mesh.volumes)
        user_warnings.warn(
            f"the domain takes {len(mesh):,} elements, since two borders run very close near "
            f"{mesh.format_location(is_small)}; if they are meant to be one, give them the same coordinates"
        )
    return mesh


def _curved_mesh(graph: SegmentGraph, triangulation: Triangulation) -> Mesh:
    points, cells, edges, segments = triangulation
    mesh = Mesh.build(points, cells)
    mesh.tags.facet_groups.update(_facet_groups(graph, mesh.find_facets(edges), segments))
    is_on_arc = graph.is_arc[segments]
    return follow_arc_chains(mesh, [_arc_chain(mesh, graph, edges[is_on_arc], segments[is_on_arc])])


def _facet_groups(graph: SegmentGraph, facets: np.ndarray, segments: np.ndarray) -> dict[str, np.ndarray]:
    outlines, sides = graph.outlines[segments], graph.sides[segments]
    is_outer = outlines == 0
    n_sides, n_holes = sides[is_outer].max() + 1, outlines.max()

    groups = {"outer": facets[is_outer]}
    if n_sides <= _MAX_NUMBERED_GROUPS:
        groups |= {f"side{side + 1}": facets[is_outer & (sides == side)] for side in range(n_sides)}
    if n_holes:
        groups["holes"] = facets[outlines > 0]
    if n_holes <= _MAX_NUMBERED_GROUPS:
        groups |= {f"hole{hole}": facets[outlines == hole] for hole in range(1, n_holes + 1)}
    if (outlines == INNER).any():
        groups[_INNER_BORDERS] = facets[outlines == INNER]
    return groups


def _arc_chain(mesh: Mesh, graph: SegmentGraph, edges: np.ndarray, segments: np.ndarray) -> ArcChain:
    """Assign the edges, which lie on the chords of their segments, to the same intervals of those segments' arcs."""
    starts, ends = graph.points[graph.segments.T]
    lengths = np.linalg.norm(ends - starts, axis=1)
    parameters = np.linalg.norm(mesh.points[edges] - starts[segments, None], axis=2) / lengths[segments, None]
    return ArcChain(Arcs(starts, ends, graph.tangents[:, 0], graph.tangents[:, 1]), edges, segments, parameters)


def _segment_ends(polygons: list[np.ndarray]) -> tuple[np.ndarray, np.ndarray]:
    return np.vstack(polygons), np.vstack([np.roll(polygon, -1, axis=0) for polygon in polygons])


def _checked_rings(outlines: list[Outline], max_turn: float, max_length: float) -> list[Ring]:
    """Cut the outlines into segments, and check those, since a mesher needs segments that do not touch."""
    rings = [outline.ring(max_turn, max_length) for outline in outlines]
    polygons = [ring.points for ring in rings]
    _check_point_count(polygons)
    names = [outline.name for outline in outlines]
    _check_no_intersections(polygons, names)
    _check_holes_are_inside(polygons, names)
    return rings


def _check_point_count(polygons: list[np.ndarray]) -> None:
    if sum(map(len, polygons)) > limits.OUTLINE_POINTS:
        raise InputError(f"the domain is over the limit of {limits.OUTLINE_POINTS:,} points")


def _check_no_intersections(polygons: list[np.ndarray], names: list[str]) -> None:
    """Refuse segments that touch. Two do if their bounding boxes overlap, and each straddles the other's line."""
    starts, ends = _segment_ends(polygons)
    polygon_of = np.repeat(np.arange(len(polygons)), [len(polygon) for polygon in polygons])
    successor = np.concatenate([np.roll(np.flatnonzero(polygon_of == number), -1) for number in range(len(polygons))])
    tolerance = _TOUCHING_TOLERANCE * np.ptp(starts, axis=0).max()
    low = np.minimum(starts, ends) - tolerance
    high = np.maximum(starts, ends) + tolerance
    chords = ends - starts
    directions = chords / np.hypot(*chords.T)[:, None]

    def straddles(line: np.ndarray | int, segment: np.ndarray | int) -> np.ndarray:
        start_height = cross(directions[line], starts[segment] - starts[line])
        end_height = cross(directions[line], ends[segment] - starts[line])
        lower, upper = np.minimum(start_height, end_height), np.maximum(start_height, end_height)
        return (lower <= tolerance) & (upper >= -tolerance)

    for i, (x, y) in enumerate(starts):
        near = np.flatnonzero((low[:, 0] <= high[i, 0]) & (high[:, 0] >= low[i, 0]))
        near = near[(near > i) & (low[near, 1] <= high[i, 1]) & (high[near, 1] >= low[i, 1])]
        near = near[(near != successor[i]) & (successor[near] != i)]  # adjacent segments always touch
        crossed = polygon_of[near[straddles(i, near) & straddles(near, i)]]
        doubles_back = np.hypot(*(directions[i] + directions[successor[i]])) < _REVERSAL_TOLERANCE
        if doubles_back or len(crossed):
            other = "itself" if doubles_back or crossed[0] == polygon_of[i] else names[crossed[0]]
            raise InputError(f"{names[polygon_of[i]]} intersects {other}, on the side from ({x:g}, {y:g})")


def _check_holes_are_inside(polygons: list[np.ndarray], names: list[str]) -> None:
    """Refuse a hole that is not in the outline alone. No polygons intersect, so one point of it decides."""
    low = np.array([polygon.min(axis=0) for polygon in polygons])
    high = np.array([polygon.max(axis=0) for polygon in polygons])
    for hole in range(1, len(polygons)):
        point = polygons[hole][0]
        candidates = np.flatnonzero(((low <= point) & (point <= high)).all(axis=1))
        containing = [number for number in candidates if number != hole and contains(polygons[number], point)]
        if containing != [0]:
            raise InputError(f"{names[hole]} must lie inside the outline and outside the other holes")
