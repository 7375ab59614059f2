"""The families of domains that tasks draw from. Their shapes and sizes follow the paper's appendix.

In a domain's mesh, the outline's sides are the groups `side1`, `side2` and so on, from its first vertex onward. The
boundaries of all holes are the group `holes`.
"""

import itertools
from collections.abc import Sequence
from dataclasses import dataclass
from typing import Any

import numpy as np
from numpy.random import Generator
from scipy.spatial import ConvexHull

from asmr import user_warnings
from asmr.meshes.geometry import triangle_mesher
from asmr.meshes.geometry.polygons import Mesher, chosen_mesher, contains, mesh_polygon, meshing_with
from asmr.meshes.mesh import Mesh

_UNIT_SQUARE = np.array([[0.0, 0], [1, 0], [1, 1], [0, 1]])
_SPIRAL_WALL_HALF_THICKNESS = 0.15  # of the distance between two windings


def paper_mesher() -> Mesher:
    """Return Triangle, which meshed the domains of the paper and the shipped policies; or with a warning, the other."""
    if triangle_mesher.is_installed():
        return "triangle"
    user_warnings.warn(
        "without Triangle, the built-in tasks have other initial meshes than in the paper and in the published "
        f"results; for those, {triangle_mesher.INSTALL_ADVICE}"
    )
    return "cdt"


def task_mesh(outline: Any, holes: Sequence[Any], max_area: float | None = None) -> Mesh:
    """Mesh a built-in task's domain with the `paper_mesher`, unless another is chosen."""
    with meshing_with(chosen_mesher() or paper_mesher()):
        return mesh_polygon(outline, holes, max_area)


@dataclass(frozen=True)
class Domain:
    """Describes a polygon with holes.

    Attributes:
        outline: The vertices in order, shape (n_vertices, 2).
        holes: The same for each hole.
        max_area: The largest area of a triangle of the initial mesh.
    """

    outline: np.ndarray
    holes: tuple[np.ndarray, ...] = ()
    max_area: float = 0.05

    def mesh(self, coarseness: float = 1) -> Mesh:
        """Return an initial mesh, whose triangles have an area of at most `coarseness * max_area`."""
        return task_mesh(self.outline, self.holes, self.max_area * coarseness)

    def inner_point(self, rng: Generator, margin: float = 0.1) -> np.ndarray:
        """Draw a point of the domain by rejection sampling, leaving out a relative `margin` of its bounding box."""
        low = self.outline.min(axis=0)
        high = self.outline.max(axis=0)
        while True:
            point = low + (high - low) * rng.uniform(margin, 1 - margin, 2)
            if contains(self.outline, point) and not any(contains(hole, point) for hole in self.holes):
                return point


def square(rng: Generator) -> Domain:
    """Return the unit square. It takes a generator only to be interchangeable with the other families."""
    return Domain(_UNIT_SQUARE)


def l_shape(rng: Generator) -> Domain:
    """Draw a unit square without a rectangle at its top right, which leaves a re-entrant corner at (x, y)."""
    x, y = rng.uniform(0.2, 0.95, 2)
    return Domain(np.array([[0, 0], [1, 0], [1, y], [x, y], [x, 1], [0, 1]]))


def square_hole(rng: Generator) -> Domain:
    """Draw a unit square with a rectangular hole."""
    size = rng.uniform(0.05, 0.25, 2)
    centre = rng.uniform(0.2, 0.8, 2)
    hole = centre + size * (_UNIT_SQUARE - 0.5)
    return Domain(_UNIT_SQUARE, (hole,))


def rhomboids(rng: Generator) -> Domain:
    """Draw a unit square with three rhombic holes, one above the other and each shifted sideways."""
    rhombus = np.array([[0, -0.1], [0.2, 0], [0, 0.1], [-0.2, 0]])
    centres = [np.array([rng.uniform(0.3, 0.7), y]) for y in (0.2, 0.5, 0.8)]
    return Domain(_UNIT_SQUARE, tuple(rhombus + centre for centre in centres))


def convex_polygon(rng: Generator) -> Domain:
    """Draw the convex hull of ten perturbed points on a circle."""
    points = 0.4 * _points_on_circle(10) + rng.uniform(-0.2, 0.2, (10, 2))
    hull = points[ConvexHull(points).vertices]
    return Domain(_fit_unit_square(hull))


def star(rng: Generator) -> Domain:
    """Draw a perturbed and rotated star with three to five tips. Its area is small, so its triangles are too."""
    n_tips = int(rng.integers(3, 6))
    radii = np.tile([[0.5], [0.2]], (n_tips, 1))
    points = radii * _points_on_circle(2 * n_tips) + rng.uniform(-0.05, 0.05, (2 * n_tips, 2))
    rotated = points @ rotation(rng.uniform(0, 2 * np.pi))
    return Domain(_fit_unit_square(rotated), max_area=0.02)


def spiral(size: int) -> Domain:
    """Return a square of `size` by `size` with a wall that winds inward from its left side, leaving one corridor."""
    n_lanes = 3 if size < 10 else 5  # the wall is laid out on a square of this size, where the corridor is 1 wide
    # The wall's segments get shorter in pairs: 4, 3, 3, 2, 2, 1 for five lanes.
    lengths = [n_lanes - 1]
    for length in range(n_lanes - 2, 0, -1):
        lengths += [length, length]
    lengths.pop()
    east_north_west_south = np.array([[1, 0], [0, 1], [-1, 0], [0, -1]])
    headings = east_north_west_south[np.arange(len(lengths)) % 4]
    centre_line = np.vstack([[0, 1], headings * np.array(lengths)[:, None]]).cumsum(axis=0)

    # At a bend, the wall's surface is offset along the normals of both segments.
    normals = headings @ [[0, 1], [-1, 0]]
    offsets = _SPIRAL_WALL_HALF_THICKNESS * np.vstack([normals[0], normals[:-1] + normals[1:], normals[-1]])
    outline = np.vstack([n_lanes * _UNIT_SQUARE, centre_line + offsets, (centre_line - offsets)[::-1]])
    return Domain(outline * size / n_lanes)


def plate(cubes: tuple[int, int, int] = (10, 5, 1), edge: float = 0.1, notch: tuple[int, ...] = (0, 0, 0)) -> Mesh:
    """Return the mesh of a block of cubes, each cut into the six tetrahedra around its diagonal (Kuhn's triangulation).

    Args:
        cubes: The number of cubes along each axis.
        edge: The length of a cube's edges.
        notch: The number of cubes along each axis of a smaller block at the origin, which is left out.
    """
    cube_origins = [origin for origin in np.ndindex(cubes) if not (np.array(origin) < notch).all()]
    # Each tetrahedron is a path from (0, 0, 0) to (1, 1, 1) that takes the three axes in some order.
    paths = [np.cumsum([[0, 0, 0], *steps], axis=0) for steps in itertools.permutations(np.eye(3, dtype=int))]
    vertices = np.array(cube_origins)[:, None, None] + np.array(paths)
    points, cells = np.unique(vertices.reshape(-1, 3), axis=0, return_inverse=True)
    return Mesh.build(points * edge, cells.reshape(-1, 4))


def polygon_sides(vertices: np.ndarray) -> np.ndarray:
    """Return the start and the end of each side of a closed polygon, shape (n_vertices, 2, 2)."""
    return np.stack([vertices, np.roll(vertices, -1, axis=0)], axis=1)


def rotation(angle: float) -> np.ndarray:
    """Return the matrix that rotates column vectors in the plane anticlockwise, by an angle in radians."""
    return np.array([[np.cos(angle), -np.sin(angle)], [np.sin(angle), np.cos(angle)]])


def _points_on_circle(count: int) -> np.ndarray:
    angles = 2 * np.pi * np.arange(count) / count
    return np.column_stack([np.cos(angles), np.sin(angles)])


def _fit_unit_square(points: np.ndarray) -> np.ndarray:
    return (points - points.min(axis=0)) / np.ptp(points, axis=0)


# The 2D families, by their names in the tasks `poisson-on-NAME`.
PLANAR = {
    "l-shape": l_shape,
    "hole": square_hole,
    "rhomboids": rhomboids,
    "polygon": convex_polygon,
    "star": star,
    "square": square,
}
