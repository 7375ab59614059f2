"""Delaunay refinement (Ruppert, 1995): adds points to a constrained Delaunay triangulation until all cells are good.

A cell is bad if it is too large or has a small angle. It gets a new point in its circumcircle, and the *cavity*, which
is all cells whose circumcircles hold that point, is replaced by a fan around it (Bowyer and Watson, 1981). If the point
*encroaches* on a segment, by lying in its diametral circle or behind it, the segment is split instead.

Points are complex numbers. Cells are anticlockwise, and side i of a cell is opposite its vertex i.
"""

import math
from typing import NamedTuple

import numpy as np
from numba import njit

MIN_ANGLE = math.radians(20)  # refinement is proven to end for up to 20.7 degrees
_MIN_SINE = math.sin(MIN_ANGLE)
# An off-centre's height over the shortest side, in lengths of that side. The factor keeps its cell clear of the bound.
_OFF_CENTRE_HEIGHT = 0.95 / (2 * math.tan(MIN_ANGLE / 2))
_SAME_SHELL = 1e-3  # relative difference of two distances from a corner


class RefinementRules(NamedTuple):
    """What decides whether and where a cell is split.

    Attributes:
        max_area: Of a cell.
        segments: The input's, as point numbers of shape (n_segments, 2).
        is_sharp: Whether two segments meet at a small angle, for each input point.
        shell_unit: Segments are split at this length times a power of two from a sharp corner.
    """

    max_area: float
    segments: np.ndarray
    is_sharp: np.ndarray
    shell_unit: float


class GrowingMesh(NamedTuple):
    """A triangulation in arrays with room to spare.

    Attributes:
        counts: The numbers of points and of cells in use.
        points: Complex coordinates.
        point_segments: The input segment on which a point was added, or -1.
        cells: Point numbers, shape (n_cells, 3).
        neighbours: The cell across each side, or -1.
        side_segments: The input segment that each side lies on, or -1.
    """

    counts: np.ndarray
    points: np.ndarray
    point_segments: np.ndarray
    cells: np.ndarray
    neighbours: np.ndarray
    side_segments: np.ndarray

    @classmethod
    def of(
        cls, points: np.ndarray, cells: np.ndarray, neighbours: np.ndarray, side_segments: np.ndarray, max_points: int
    ) -> "GrowingMesh":
        max_cells = len(cells) + 2 * (max_points - len(points))  # each new point adds at most two
        all_points = np.empty(max_points, complex)
        all_points.real[: len(points)], all_points.imag[: len(points)] = points.T
        tables = np.empty((3, max_cells, 3), np.int32)
        tables[:, : len(cells)] = cells, neighbours, side_segments
        return cls(np.array([len(points), len(cells)]), all_points, np.full(max_points, -1, np.int32), *tables)


class _Cavity(NamedTuple):
    """Scratch space for the cells that a new point replaces.

    Attributes:
        counts: The numbers of its cells, and of the sides on its rim.
        cells: Cell numbers.
        rim: For each side, its start, its end, the cell outside it and its segment.
        has_cell: A mask over all cells, which is set only during the search.
        fan_cell_from: For each point on the rim, the new cell whose rim side starts there.
    """

    counts: np.ndarray
    cells: np.ndarray
    rim: np.ndarray
    has_cell: np.ndarray
    fan_cell_from: np.ndarray


def refine(mesh: GrowingMesh, rules: RefinementRules) -> bool:
    """Refine the mesh in place, and return whether its arrays had room for that."""
    max_cells = len(mesh.cells)
    cavity = _Cavity(
        counts=np.zeros(2, np.int64),
        cells=np.empty(max_cells + 1, np.int32),
        rim=np.empty((max_cells + 2, 4), np.int32),
        has_cell=np.zeros(max_cells, bool),
        fan_cell_from=np.empty(len(mesh.points), np.int32),
    )
    return _refine(mesh, rules, cavity, np.arange(max_cells, dtype=np.int32), np.arange(max_cells) < mesh.counts[1])


@njit(cache=True, error_model="numpy")
def _refine(
    mesh: GrowingMesh, rules: RefinementRules, cavity: _Cavity, queue: np.ndarray, is_queued: np.ndarray
) -> bool:
    """Work through a circular queue of the cells that may be bad, which at first holds all."""
    n_taken, n_put = 0, mesh.counts[1]
    while n_taken < n_put:
        cell = queue[n_taken % len(queue)]
        n_taken += 1
        is_queued[cell] = False
        if not _is_bad(mesh, rules, cell):
            continue
        if mesh.counts[0] == len(mesh.points):
            return False
        n_new_cells = _add_point_for(mesh, rules, cavity, cell)
        if n_new_cells == 0:
            continue
        cavity.cells[n_new_cells] = cell  # it may have outlived the split of a segment
        for changed in cavity.cells[: n_new_cells + 1]:
            if not is_queued[changed]:
                is_queued[changed] = True
                queue[n_put % len(queue)] = changed
                n_put += 1
    return True


@njit(cache=True, error_model="numpy")
def _add_point_for(mesh: GrowingMesh, rules: RefinementRules, cavity: _Cavity, cell: int) -> int:
    """Add a bad cell's off-centre, or split a segment that it encroaches on.

    Returns:
        The number of new cells, which are the first of `cavity.cells`. It is 0 if rounding leaves no valid fan.
    """
    apex, start, end = _from_smallest_angle(mesh.points, mesh.cells, cell)
    point = _off_centre(mesh.points[apex], mesh.points[start], mesh.points[end])
    no_point = np.int32(-1)
    encroached_cell, side = _find_cavity(mesh, cavity, point, cell, no_point, no_point)
    if encroached_cell < 0:
        return _fill_cavity(mesh, cavity, point, no_point, no_point, no_point)

    start, end = mesh.cells[encroached_cell, (side + 1) % 3], mesh.cells[encroached_cell, (side + 2) % 3]
    point = _split_point(mesh.points, rules, start, end)
    _find_cavity(mesh, cavity, point, encroached_cell, start, end)
    return _fill_cavity(mesh, cavity, point, mesh.side_segments[encroached_cell, side], start, end)


# Which cells are bad, and where their points go


@njit(cache=True, error_model="numpy")
def _is_bad(mesh: GrowingMesh, rules: RefinementRules, cell: int) -> bool:
    """Tell whether a cell is too large, or has a small angle that can be mended.

    A short side that spans a sharp corner, between two points on the same shell, cannot be: splitting its cell would
    only make a shorter one (Miller, Pav and Walkington, 2003).
    """
    points = mesh.points
    apex, start, end = _from_smallest_angle(points, mesh.cells, cell)
    one_leg, other_leg = points[start] - points[apex], points[end] - points[apex]
    twice_area = _cross(one_leg, other_leg)
    if twice_area > 2 * rules.max_area:
        return True
    if twice_area**2 >= _MIN_SINE**2 * _dot(one_leg, one_leg) * _dot(other_leg, other_leg):
        return False
    one, other = mesh.point_segments[start], mesh.point_segments[end]
    if one < 0 or other < 0 or one == other:
        return True
    for corner in rules.segments[one]:
        if rules.is_sharp[corner] and (corner == rules.segments[other, 0] or corner == rules.segments[other, 1]):
            return abs(abs(points[start] - points[corner]) / abs(points[end] - points[corner]) - 1) > _SAME_SHELL
    return True


@njit(cache=True)
def _from_smallest_angle(points: np.ndarray, cells: np.ndarray, cell: int) -> tuple[int, int, int]:
    """Return a cell's vertices in order, from the one opposite its shortest side."""
    apex, least = 0, np.inf
    for vertex in range(3):
        side = points[cells[cell, (vertex + 1) % 3]] - points[cells[cell, (vertex + 2) % 3]]
        if _dot(side, side) < least:
            apex, least = vertex, _dot(side, side)
    return cells[cell, apex], cells[cell, (apex + 1) % 3], cells[cell, (apex + 2) % 3]


@njit(cache=True, error_model="numpy")
def _off_centre(apex: complex, start: complex, end: complex) -> complex:
    """Return the circumcentre, or a point nearer to the shortest side that just makes a good cell (Üngör, 2004)."""
    circumcentre_height = _dot(start - apex, end - apex) / (2 * _cross(start - apex, end - apex))
    return start + (end - start) * complex(0.5, min(circumcentre_height, _OFF_CENTRE_HEIGHT))


@njit(cache=True, error_model="numpy")
def _split_point(points: np.ndarray, rules: RefinementRules, start: int, end: int) -> complex:
    """Return the midpoint of a side; but next to a sharp corner, the nearest point on one of its concentric shells.

    Sides of equal length do not encroach on each other, which ends the splitting there.
    """
    for corner, far_end in ((start, end), (end, start)):
        if corner < len(rules.is_sharp) and rules.is_sharp[corner]:
            chord = points[far_end] - points[corner]
            radius = rules.shell_unit * 2.0 ** np.rint(np.log2(abs(chord) / (2 * rules.shell_unit)))
            return points[corner] + chord * (radius / abs(chord))
    return (points[start] + points[end]) * 0.5


# Inserting a point


@njit(cache=True)
def _find_cavity(
    mesh: GrowingMesh, cavity: _Cavity, point: complex, first_cell: int, split_start: int, split_end: int
) -> tuple[np.int32, int]:
    """Collect the cavity of a point, from one of its cells. It crosses no segment, except the side being split.

    Returns:
        A cell and its side that lies on a segment on which the point encroaches, or -1 twice.
    """
    points, cells, has_cell = mesh.points, mesh.cells, cavity.has_cell
    encroached_cell, encroached_side = np.int32(-1), -1
    cavity.cells[0] = first_cell
    has_cell[first_cell] = True
    n_searched, n_cells, n_rim = 0, 1, 0
    while n_searched < n_cells:
        cell = cavity.cells[n_searched]
        n_searched += 1
        for side in range(3):
            start, end = cells[cell, (side + 1) % 3], cells[cell, (side + 2) % 3]
            neighbour, segment = mesh.neighbours[cell, side], mesh.side_segments[cell, side]
            is_split = (start == split_start and end == split_end) or (start == split_end and end == split_start)
            if is_split or (segment < 0 and _is_in_circumcircle(points, cells, neighbour, point)):
                if neighbour >= 0 and not has_cell[neighbour]:
                    has_cell[neighbour] = True
                    cavity.cells[n_cells] = neighbour
                    n_cells += 1
            elif segment >= 0 or not has_cell[neighbour]:
                cavity.rim[n_rim, 0], cavity.rim[n_rim, 1] = start, end
                cavity.rim[n_rim, 2], cavity.rim[n_rim, 3] = neighbour, segment
                n_rim += 1
                if segment >= 0 and encroached_cell < 0 and _encroaches(point, points[start], points[end]):
                    encroached_cell, encroached_side = cell, side
    for cell in cavity.cells[:n_cells]:
        has_cell[cell] = False
    cavity.counts[0], cavity.counts[1] = n_cells, n_rim
    return encroached_cell, encroached_side


@njit(cache=True)
def _fill_cavity(
    mesh: GrowingMesh, cavity: _Cavity, point: complex, split_segment: int, split_start: int, split_end: int
) -> int:
    """Replace the cavity by a fan around a new point, which may split a side on a segment. Return the fan's size."""
    n_old_cells, n_rim = cavity.counts[0], cavity.counts[1]
    cells, neighbours, rim = mesh.cells, mesh.neighbours, cavity.rim
    # The rim must pass through all points of the cavity, and the new point must see all of it from inside.
    if n_rim <= n_old_cells or n_rim > n_old_cells + 2:
        return 0
    for i in range(n_rim):
        if not _cross(mesh.points[rim[i, 0]] - point, mesh.points[rim[i, 1]] - point) > 0:
            return 0

    new_point = mesh.counts[0]
    mesh.counts[0] += 1
    mesh.points[new_point], mesh.point_segments[new_point] = point, split_segment
    for i in range(n_old_cells, n_rim):
        cavity.cells[i] = mesh.counts[1]
        mesh.counts[1] += 1
    if split_segment >= 0:  # on the boundary, the fan is open between these two
        cavity.fan_cell_from[split_start] = cavity.fan_cell_from[split_end] = -1

    for i in range(n_rim):
        cell, start, end, outside = cavity.cells[i], rim[i, 0], rim[i, 1], rim[i, 2]
        cells[cell, 0], cells[cell, 1], cells[cell, 2] = new_point, start, end
        neighbours[cell, 0], neighbours[cell, 1], neighbours[cell, 2] = outside, -1, -1
        mesh.side_segments[cell, 0] = rim[i, 3]
        mesh.side_segments[cell, 1] = split_segment if end in (split_start, split_end) else -1
        mesh.side_segments[cell, 2] = split_segment if start in (split_start, split_end) else -1
        cavity.fan_cell_from[start] = cell
        for side in range(3):
            if outside >= 0 and cells[outside, (side + 1) % 3] == end:
                neighbours[outside, side] = cell
    for cell in cavity.cells[:n_rim]:
        following = cavity.fan_cell_from[cells[cell, 2]]
        if following >= 0:
            neighbours[cell, 1], neighbours[following, 2] = following, cell
    return n_rim


@njit(cache=True)
def _encroaches(point: complex, start: complex, end: complex) -> bool:
    return _dot(start - point, end - point) < 0 or _cross(start - point, end - point) <= 0


@njit(cache=True)
def _is_in_circumcircle(points: np.ndarray, cells: np.ndarray, cell: int, point: complex) -> bool:
    a, b, c = points[cells[cell, 0]] - point, points[cells[cell, 1]] - point, points[cells[cell, 2]] - point
    return _dot(a, a) * _cross(b, c) + _dot(b, b) * _cross(c, a) + _dot(c, c) * _cross(a, b) > 0


@njit(cache=True)
def _dot(a: complex, b: complex) -> float:
    return a.real * b.real + a.imag * b.imag


@njit(cache=True)
def _cross(a: complex, b: complex) -> float:
    return a.real * b.imag - a.imag * b.real
