"""Meshes that follow the borders of a generated problem's shapes, for the independent solver."""

import itertools

import numpy as np
import skfem
from matplotlib.path import Path as Polygon
from meshpy import triangle

from support.hostile.case import Case
from support.hostile.shapes import Ball, Brick, Line

# Lengths are fractions of the part's size.
LARGEST_EDGE = 0.05
LARGEST_BRICK = 0.15
ARC_EDGE = 0.01
CORNER_RADIUS = 1e-7  # of the triangle that draws the mesh towards a singular point


def fitted_triangles(case: Case) -> tuple[skfem.MeshTri, list[np.ndarray]]:
    """Return a graded mesh, and the polyline of each side of the outline."""
    if case.extent is None:
        sides = _sides(case.content["domain"]["outline"])
    else:
        (left, bottom), (right, top) = case.extent
        sides = _sides([[left, bottom], [right, bottom], [right, top], [left, top]])
    outline = np.vstack([side[:-1] for side in sides])
    low, size = outline.min(axis=0), np.ptp(outline, axis=0).max()

    loops = [outline, *(_border(shape, size) for shape in case.shapes)]
    points = [keys["at"] for keys in case.content["quantities"].values() if "at" in keys]
    loops += [_ellipse(np.array(point), 1e-3 * size, 3) for point in points]
    segments = []
    for start, loop in zip(np.cumsum([0, *map(len, loops)]), loops):
        segments += [(start + index, start + (index + 1) % len(loop)) for index in range(len(loop))]
    vertices, numbers = np.unique(np.round((np.vstack(loops) - low) / size, 13), axis=0, return_inverse=True)
    info = triangle.MeshInfo()
    info.set_points(vertices.tolist())
    info.set_facets(np.unique(np.sort(numbers.ravel()[segments]), axis=0).tolist())  # Triangle takes none twice
    built = triangle.build(info, max_volume=LARGEST_EDGE**2 / 2, min_angle=32)

    nodes, cells = low + size * np.array(built.points), np.array(built.elements)
    cells = cells[Polygon(outline).contains_points(nodes[cells].mean(axis=1))]  # shapes may reach outside
    return skfem.MeshTri(nodes.T.copy(), cells.T.copy()).remove_unused_nodes(), sides


def fitted_hexahedra(case: Case) -> skfem.Mesh:
    """Return a graded grid through the faces of the bricks. Around a ball, a cube of the grid is bent into it."""
    lines = []
    for axis, (low, high) in enumerate(case.extent.T):
        positions = {low, high}
        for shape in case.shapes:
            half = shape.radius if isinstance(shape, Ball) else shape.half_widths[axis]
            half = half or shape.half_widths.max() / 4  # a patch needs thin cells below it
            steps = half * np.array([0, 0.5, 1, 1.5, 3, 6, 12, 25])
            candidates = np.concatenate([shape.centre[axis] - steps, shape.centre[axis] + steps])
            positions.update(candidates[(candidates > low + half / 4) & (candidates < high - half / 4)])
        ticks = np.unique(np.round(sorted(positions), 12))
        gaps = itertools.pairwise(ticks)
        parts = [np.linspace(a, b, 2 + int((b - a) / (high - low) / LARGEST_BRICK))[:-1] for a, b in gaps]
        lines.append(np.concatenate([*parts, ticks[-1:]]))
    mesh = skfem.MeshHex.init_tensor(*lines)
    if not isinstance(ball := case.shapes[0], Ball):
        return mesh

    curved = skfem.MeshHex2.from_mesh(mesh)
    offsets = curved.doflocs - ball.centre[:, None]
    cube_radii = np.abs(offsets).max(axis=0)
    shrink = cube_radii / np.maximum(np.linalg.norm(offsets, axis=0), 1e-300)
    wall_gap = np.abs(case.extent - ball.centre).min()
    weights = np.interp(cube_radii, [0, ball.radius, min(3 * ball.radius, wall_gap)], [0, 1, 0])
    return skfem.MeshHex2(curved.doflocs + weights * (shrink - 1) * offsets, curved.t)


def _sides(outline: list) -> list[np.ndarray]:
    corners = [index for index, entry in enumerate(outline) if not isinstance(entry, dict)]
    sides = []
    for first, last in itertools.pairwise([*corners, len(outline)]):
        start, end = np.array(outline[first], float), np.array(outline[last % len(outline)], float)
        is_arc = last - first == 2
        sides.append(_arc(start, np.array(outline[first + 1]["through"]), end) if is_arc else np.array([start, end]))
    return sides


def _arc(start: np.ndarray, through: np.ndarray, end: np.ndarray) -> np.ndarray:
    chords = np.array([through - start, end - start])
    centre = start + np.linalg.solve(2 * chords, (chords**2).sum(axis=1))
    first, middle, last = (complex(*(point - centre)) for point in (start, through, end))
    turn = np.angle(middle / first) + np.angle(last / middle)
    points = first * np.exp(1j * np.linspace(0, turn, int(abs(turn) / ARC_EDGE / 2)))
    return centre + np.column_stack([points.real, points.imag])


def _border(shape, size: float) -> np.ndarray:
    if isinstance(shape, Line):
        tangent = 2 * size * np.array([-shape.normal[1], shape.normal[0]])
        return np.array([shape.point - tangent, shape.point + tangent])
    if isinstance(shape, Brick):
        corners = shape.centre + shape.half_widths * np.array([[-1, -1], [1, -1], [1, 1], [-1, 1], [-1, -1]])
        is_patch = shape.half_widths.min() == 0
        n_points = 64 if is_patch else int(np.clip(5 * shape.half_widths.max() / shape.half_widths.min(), 20, 100))
        angles = np.linspace(0, np.pi, n_points, endpoint=False)
        fractions = (1 - np.cos(angles[:, None])) / 2  # finer at the corners
        if is_patch:
            return np.vstack([corners[0] + fractions * (corners[2] - corners[0]), corners[2]])
        return np.vstack([start + fractions * (end - start) for start, end in itertools.pairwise(corners)])
    if isinstance(shape, Ball) and shape.radius == 0:
        return _ellipse(shape.centre, CORNER_RADIUS * size, 3)
    half_widths = shape.radius if isinstance(shape, Ball) else shape.half_widths
    return _ellipse(shape.centre, half_widths, max(64, int(2 * np.pi * np.max(half_widths) / size / ARC_EDGE)))


def _ellipse(centre: np.ndarray, half_widths, n_sides: int) -> np.ndarray:
    """Return a polygon with the ellipse's area."""
    step = 2 * np.pi / n_sides
    angles = step * (np.arange(n_sides) + 0.3)
    return centre + np.sqrt(step / np.sin(step)) * half_widths * np.column_stack([np.cos(angles), np.sin(angles)])
