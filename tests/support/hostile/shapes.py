"""Small sets, and the many ways in which people spell them in a problem file."""

import math
from dataclasses import dataclass
from typing import Any

import numpy as np

from support.hostile.case import Draw

AXES = "xyz"


def number(value: float) -> str:
    return f"{value + 0.0:.12g}"


def shifted(axis: int, origin: float) -> str:
    """Spell a coordinate that is measured from `origin`."""
    if origin == 0:
        return AXES[axis]
    return f"({AXES[axis]} {'-' if origin > 0 else '+'} {number(abs(origin))})"


def offsets(centre: np.ndarray) -> list[str]:
    return [shifted(axis, origin) for axis, origin in enumerate(centre)]


def squared_distance(centre: np.ndarray, power: str = "**") -> str:
    return "(" + " + ".join(f"{offset}{power}2" for offset in offsets(centre)) + ")"


def distance(centre: np.ndarray) -> str:
    if len(centre) == 2:
        return f"hypot({', '.join(offsets(centre))})"
    return f"sqrt{squared_distance(centre)}"


def along(direction: np.ndarray, origin: np.ndarray) -> str:
    """Spell the coordinate along a unit vector, measured from `origin`."""
    terms = [f"{number(weight)}*{offset}" for weight, offset in zip(direction, offsets(origin))]
    return "(" + " + ".join(terms).replace("+ -", "- ") + ")"


@dataclass
class Band:
    """The set where an expression, such as a coordinate or a radius, is within `half_width` of `middle`."""

    coordinate: str
    middle: float
    half_width: float

    def gauge(self) -> str:
        """Spell a function that is below 1 exactly inside the set."""
        return f"{self._gap()}/{number(self.half_width)}"

    def test(self, draw: Draw) -> str:
        low, high = number(self.middle - self.half_width), number(self.middle + self.half_width)
        name = self.coordinate
        spellings = (
            f"{self._gap()} < {number(self.half_width)}",
            f"{low} < {name} < {high}",
            f"{name} >= {low} and {name} <= {high}",
            f"not ({name} < {low} or {name} > {high})",
            f"({name} > {low})*({name} < {high})",
        )
        return draw.choice(spellings)

    def _gap(self) -> str:
        return f"abs({self.coordinate} {'-' if self.middle >= 0 else '+'} {number(abs(self.middle))})"


@dataclass
class Brick:
    """A rectangle or a cuboid. With a half-width of zero it is a patch of a wall, and its tests omit that axis."""

    centre: np.ndarray
    half_widths: np.ndarray

    @property
    def measure(self) -> float:
        return math.prod(2 * half for half in self.half_widths if half > 0)

    def gauge(self) -> str:
        gauges = [band.gauge() for band in self._bands()]
        largest = gauges.pop()
        for gauge in gauges:
            largest = f"max({gauge}, {largest})"
        return largest

    def test(self, draw: Draw) -> str:
        if draw.chance(0.2):
            return f"{self.gauge()} < 1"
        return " and ".join(band.test(draw) for band in self._bands())

    def _bands(self) -> list[Band]:
        return [Band(AXES[axis], self.centre[axis], half) for axis, half in enumerate(self.half_widths) if half > 0]


@dataclass
class Ball:
    """A disc or a solid sphere."""

    centre: np.ndarray
    radius: float

    @property
    def measure(self) -> float:
        return math.pi * self.radius**2 if len(self.centre) == 2 else 4 / 3 * math.pi * self.radius**3

    def gauge(self) -> str:
        return f"{distance(self.centre)}/{number(self.radius)}"

    def test(self, draw: Draw) -> str:
        radius = number(self.radius)
        spellings = (
            f"{distance(self.centre)} < {radius}",
            f"{squared_distance(self.centre)} <= {radius}**2",
            f"sqrt{squared_distance(self.centre, '^')} < {radius}",
            f"not {distance(self.centre)} > {radius}",
        )
        return draw.choice(spellings)


@dataclass
class Ellipse:
    centre: np.ndarray
    half_widths: np.ndarray

    @property
    def measure(self) -> float:
        return math.pi * math.prod(self.half_widths)

    def gauge(self) -> str:
        terms = [f"({offset}/{number(half)})**2" for offset, half in zip(offsets(self.centre), self.half_widths)]
        return f"({' + '.join(terms)})"

    def test(self, draw: Draw) -> str:
        return f"{self.gauge()} {draw.choice(('<', '<='))} 1"


@dataclass
class Line:
    """A straight border, for an independent solver to fit its mesh to."""

    point: np.ndarray
    normal: np.ndarray


Shape = Band | Brick | Ball | Ellipse


def switch(draw: Draw, shape: Shape, inside: float, outside: float = 0) -> str:
    """Spell an expression that has one value inside a shape, and another outside."""
    if draw.chance(0.6):
        return f"where({shape.test(draw)}, {number(inside)}, {number(outside)})"
    test = f"({shape.test(draw)})"
    indicator = draw.choice((test, test, f"(1 - sign({shape.gauge()} - 1))/2", f"max(0, 1 - floor({shape.gauge()}))"))
    jump = f"{number(inside - outside)}*{indicator}"
    return jump if outside == 0 else f"{number(outside)} + {jump}".replace("+ -", "- ")


def material(draw: Draw, shape: Shape, key: str, inside: float, outside: float = 0) -> dict[str, Any]:
    """Give a material key or a load two values, by an expression or by an entry of `materials`."""
    if draw.chance(0.5):
        return {key: switch(draw, shape, inside, outside)}
    return {key: outside, "materials": [{"where": shape.test(draw), key: inside}]}
