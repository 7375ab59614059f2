"""The parts that the generated problems are posed on."""

import itertools
from typing import Any

import numpy as np

from support.hostile.case import Draw
from support.hostile.shapes import AXES, Brick, Shape, number, switch

WALL_NAMES = (("left", "right"), ("front", "back"), ("bottom", "top"))
OUTLINE_SIDES = (("side4", "side2"), ("side1", "side3"))
MESH_FILE_SHARE = 0.25  # of rectangles; the others are a `domain`
GMSH_TYPES = {2: 1, 3: 2, 4: 4}  # of a simplex, by its number of vertices


class Box:
    """A rectangle or a cuboid. A wall is named by its axis and its end, 0 or 1."""

    def __init__(self, draw: Draw, low: np.ndarray | None = None) -> None:
        self._draw = draw
        self.low = draw.origin() if low is None else low
        self.size = draw.length * np.array([1, *(draw.choice((1, 1, 0.8, 0.5)) for _ in range(draw.dim - 1))])
        self.high = draw.rounded(self.low + self.size)
        self.mesh_text: str | None = None
        self.geometry: dict[str, Any]
        if draw.dim == 3 or draw.chance(MESH_FILE_SHARE):
            self.mesh_text = _gmsh_grid(self.low, self.high, [draw.choice((3, 4, 5)) for _ in self.low])
            self.geometry = {"mesh": "box.msh"}
        else:
            (left, bottom), (right, top) = self.low, self.high
            self.geometry = {"domain": {"outline": [[left, bottom], [right, bottom], [right, top], [left, top]]}}

    def point(self, low: float = 0.2, high: float = 0.8) -> np.ndarray:
        """Draw a point whose coordinates lie between two fractions of the sides."""
        fractions = [self._draw.uniform(low, high) for _ in self.low]
        return self._draw.rounded(self.low + self.size * fractions)

    def point_away_from(self, centre: np.ndarray) -> np.ndarray:
        """Draw a point that is outside any small feature around `centre`."""
        while True:
            point = self.point(0.15, 0.85)
            if np.linalg.norm(point - centre) > 0.12 * self._draw.length:
                return point

    def small_brick(self) -> Brick:
        return Brick(self.point(), np.array([self._draw.small_radius() for _ in self.low]))

    def small_patch(self, axis: int, end: int) -> Brick:
        """Draw a small part of a wall."""
        patch = self.small_brick()
        patch.centre[axis] = self.wall_position(axis, end)
        patch.half_widths[axis] = 0
        return patch

    def wall_position(self, axis: int, end: int) -> float:
        return (self.low, self.high)[end][axis]

    def wall(self, axis: int, end: int) -> dict[str, str]:
        """Select a wall, by its group or by its coordinate."""
        if self._draw.chance(0.5):
            return {"group": self._group(axis, end)}
        return {"where": self._wall_test(axis, end)}

    def part_of_wall(self, axis: int, end: int, shape: Shape) -> dict[str, str]:
        test = shape.test(self._draw)
        if self._draw.chance(0.5):
            return {"group": self._group(axis, end), "where": test}
        return {"where": f"{self._wall_test(axis, end)} and {test}"}

    def patch_condition(self, axis: int, end: int, shape: Shape, key: str, value: float) -> dict[str, Any]:
        """Return a boundary entry for a part of a wall, which the key `where` or an expression selects."""
        if self._draw.chance(0.5):
            return self.part_of_wall(axis, end, shape) | {key: value}
        return self.wall(axis, end) | {key: switch(self._draw, shape, value)}

    def _group(self, axis: int, end: int) -> str:
        return (WALL_NAMES if self.mesh_text else OUTLINE_SIDES)[axis][end]

    def _wall_test(self, axis: int, end: int) -> str:
        return f"{AXES[axis]} == {number(self.wall_position(axis, end))}"


def polar(centre: np.ndarray, radius: float, angle: float) -> np.ndarray:
    return centre + radius * np.array([np.cos(angle), np.sin(angle)])


def quarter_ring(centre: np.ndarray, inner: float, outer: float) -> dict[str, Any]:
    """Return a `domain` whose sides are the cut along x, the outer arc, the cut along y, and the inner arc."""
    outline = [
        centre + np.array([inner, 0]),
        centre + np.array([outer, 0]),
        {"through": centre + outer * np.array([0.8, 0.6])},
        centre + np.array([0, outer]),
        centre + np.array([0, inner]),
        {"through": centre + inner * np.array([0.6, 0.8])},
    ]
    return {"outline": outline}


def _gmsh_grid(low: np.ndarray, high: np.ndarray, divisions: list[int]) -> str:
    """Return a Gmsh 2.2 file of a box with named walls. Each cell of a grid is cut into Kuhn's simplices."""
    dim = len(low)
    nodes = np.array(list(np.ndindex(*(count + 1 for count in divisions))))
    node_numbers = {tuple(node): index for index, node in enumerate(nodes, start=1)}
    walls = list(itertools.product(range(dim), (0, 1)))
    body_tag = len(walls) + 1

    facets, cells = [], []
    for corner, steps in itertools.product(np.ndindex(*divisions), itertools.permutations(np.eye(dim, dtype=int))):
        vertices = np.cumsum([corner, *steps], axis=0)
        if np.linalg.det(steps) < 0:
            vertices[[0, 1]] = vertices[[1, 0]]
        cells.append((body_tag, vertices))
        for tag, (axis, end) in enumerate(walls, start=1):
            on_wall = vertices[vertices[:, axis] == end * divisions[axis]]
            if len(on_wall) == dim:
                facets.append((tag, on_wall))

    names = [f'{dim - 1} {tag} "{WALL_NAMES[axis][end]}"' for tag, (axis, end) in enumerate(walls, start=1)]
    names.append(f'{dim} {body_tag} "body"')
    points = np.pad(low + (high - low) * nodes / divisions, ((0, 0), (0, 3 - dim)))
    point_lines = [f"{index} {' '.join(map(number, point))}" for index, point in enumerate(points, start=1)]
    element_lines = []
    for index, (tag, vertices) in enumerate(facets + cells, start=1):
        numbers = " ".join(str(node_numbers[tuple(vertex)]) for vertex in vertices)
        element_lines.append(f"{index} {GMSH_TYPES[len(vertices)]} 2 {tag} {tag} {numbers}")

    lines = ["$MeshFormat", "2.2 0 8", "$EndMeshFormat"]
    for section, rows in (("PhysicalNames", names), ("Nodes", point_lines), ("Elements", element_lines)):
        lines += [f"${section}", str(len(rows)), *rows, f"$End{section}"]
    return "\n".join(lines) + "\n"
