"""Thin layers, inclusions and corners in steady conduction."""

import math
from dataclasses import dataclass

import numpy as np

from support.hostile.case import Case, Draw
from support.hostile.domains import Box, polar, quarter_ring
from support.hostile.shapes import Ball, Band, Brick, Line, along, distance, material, number, offsets, squared_distance


@dataclass
class Layer:
    """The set where a coordinate s lies between `start` and `end`, whose material is `contrast` times as stiff."""

    start: float
    end: float
    contrast: float

    @classmethod
    def near(cls, draw: Draw, middle: float) -> "Layer":
        """Draw a layer that is 0.4% to 5% of the part thick."""
        middle, half_width = draw.rounded(middle), draw.distance(0.002, 0.025)
        return cls(middle - half_width, middle + half_width, draw.contrast())

    @property
    def middle(self) -> float:
        return (self.start + self.end) / 2

    def band(self, coordinate: str) -> Band:
        return Band(coordinate, self.middle, (self.end - self.start) / 2)

    def resistance(self, s: float) -> float:
        """Integrate 1 / (relative stiffness) from 0 to s. The layer starts above 0."""
        return s + (1 / self.contrast - 1) * (np.clip(s, self.start, self.end) - self.start)

    def across(self, box: Box, axis: int) -> tuple[Band, Brick]:
        """Place the layer across an axis of a box, with s measured from its low wall."""
        centre, half_widths = box.low + box.size / 2, box.size / 2
        centre[axis], half_widths[axis] = box.low[axis] + self.middle, (self.end - self.start) / 2
        return Band("xyz"[axis], centre[axis], half_widths[axis]), Brick(centre, half_widths)


def straight_layer(draw: Draw) -> Case:
    """Conduct from one wall to the opposite one, through a thin layer."""
    box = Box(draw)
    axis = draw.choice(range(draw.dim))
    length = box.size[axis]
    layer = Layer.near(draw, length * draw.uniform(0.2, 0.8))
    band, brick = layer.across(box, axis)
    conductivity, hot = draw.conductivity(), draw.choice((1, 60, 400))
    gradient = hot / layer.resistance(length)

    point = box.point(0.1, 0.9)
    heat = conductivity * gradient * box.size.prod() / length
    quantities = {
        "heat": ({"field": "flux", "take": "integral"} | box.wall(axis, 1), heat),
        "point": ({"field": "u", "at": point}, gradient * layer.resistance(point[axis] - box.low[axis])),
        "layer": ({"field": "u", "take": "mean", "where": band.test(draw)}, gradient * layer.resistance(layer.middle)),
    }
    content = material(draw, band, "conductivity", conductivity * layer.contrast, conductivity)
    content["boundaries"] = [box.wall(axis, 0) | {"value": 0}, box.wall(axis, 1) | {"value": hot}]
    return draw.case(content, quantities, box=box, shapes=[brick])


def slanted_layer(draw: Draw) -> Case:
    """Conduct across a slanted layer. All walls hold the solution, which depends only on the distance from it."""
    box = Box(draw)
    normal = np.array(draw.choice(((0.6, 0.8), (0.8, 0.6), (0.96, 0.28), (0.28, 0.96))))
    layer = Layer.near(draw, normal @ (box.point(0.35, 0.65) - box.low))
    s = along(normal, box.low)
    conductivity = draw.conductivity()
    gradient = float(f"{100 / layer.resistance(normal @ box.size):.3g}")

    quantities = {}
    for name, side in (("before", -1), ("behind", 1)):
        point = box.point(0.4, 0.6)
        target = layer.middle + side * draw.distance(0.03, 0.08)
        point = draw.rounded(point + normal * (target - normal @ (point - box.low)))
        point = np.clip(point, box.low + box.size / 10, box.high - box.size / 10)
        quantities[name] = ({"field": "u", "at": point}, 20 + gradient * layer.resistance(normal @ (point - box.low)))
    crossed = f"min(max({s} - {number(layer.start)}, 0), {number(layer.end - layer.start)})"
    solution = f"20 + {number(gradient)}*({s} + (1/{number(layer.contrast)} - 1)*{crossed})"
    content = material(draw, layer.band(s), "conductivity", conductivity * layer.contrast, conductivity)
    content["boundaries"] = [{"value": solution}]
    borders = [Line(box.low + position * normal, normal) for position in (layer.start, layer.end)]
    return draw.case(content, quantities, box=box, shapes=borders)


def annular_layer(draw: Draw) -> Case:
    """Conduct outward through a quarter of a pipe's wall, with a thin ring of another material."""
    centre = draw.origin()
    inner, outer = draw.distance(0.15, 0.4), draw.length
    layer = Layer.near(draw, outer * draw.uniform(0.5, 0.9))
    conductivity, hot = draw.conductivity(), draw.choice((1, 60, 400))

    def resistance_outside(radius: float) -> float:
        crossed = math.log(layer.end / np.clip(radius, layer.start, layer.end))
        return math.log(outer / radius) + (1 / layer.contrast - 1) * crossed

    slope = hot / resistance_outside(inner)
    point = draw.rounded(polar(centre, draw.uniform(0.42, 0.46) * outer, draw.uniform(0.2, 1.3)))
    quantities = {
        "heat": ({"field": "flux", "take": "integral", "group": "side4"}, math.pi / 2 * conductivity * slope),
        "point": ({"field": "u", "at": point}, slope * resistance_outside(math.dist(point, centre))),
    }
    content = {"domain": quarter_ring(centre, inner, outer)}
    content |= material(draw, layer.band(distance(centre)), "conductivity", conductivity * layer.contrast, conductivity)
    content["boundaries"] = [{"group": "side4", "value": hot}, {"group": "side2", "value": 0}]
    return draw.case(content, quantities, shapes=[Ball(centre, layer.start), Ball(centre, layer.end)])


def inclusion(draw: Draw) -> Case:
    """Disturb a uniform gradient by a disc or a ball: outside it, u = g x (1 + b (radius / r)^dim)."""
    box = Box(draw)
    ball = Ball(box.point(0.35, 0.65), draw.distance(0.01, 0.08))
    conductivity, contrast = draw.conductivity(), draw.contrast()
    gradient = draw.choice((1, 50)) / draw.length
    dipole = (1 - contrast) / (contrast + draw.dim - 1)

    direction = np.array([1, *(draw.uniform(-0.4, 0.4) for _ in range(draw.dim - 1))])
    point = draw.rounded(ball.centre + ball.radius * draw.uniform(1.3, 2) * direction)
    disturbance = dipole * (ball.radius / math.dist(point, ball.centre)) ** draw.dim
    quantities = {"beside": ({"field": "u", "at": point}, gradient * (point - ball.centre)[0] * (1 + disturbance))}
    if contrast < 10:  # a better conductor has almost no gradient inside
        hottest = {"field": "u", "take": "max", "where": ball.test(draw)}
        quantities["hottest"] = (hottest, gradient * (1 + dipole) * ball.radius)
    decay = f"({number(ball.radius)}/{distance(ball.centre)})**{draw.dim}"
    solution = f"{number(gradient)}*{offsets(ball.centre)[0]}*(1 + {number(dipole)}*{decay})"
    content = material(draw, ball, "conductivity", conductivity * contrast, conductivity)
    content["boundaries"] = [{"value": solution}]
    return draw.case(content, quantities, box=box, shapes=[ball])


def reentrant_corner(draw: Draw) -> Case:
    """Hold a sector of 200 to 355 degrees at zero along its straight sides: u = (r / R)^p cos(p angle)."""
    centre, radius = draw.origin(), draw.length
    opening = math.radians(draw.choice((270, 315, 355, draw.uniform(200, 350))))
    power = math.pi / opening
    conductivity = draw.conductivity()

    point = draw.rounded(polar(centre, draw.distance(0.01, 0.3), opening * draw.uniform(-0.3, 0.3)))
    x, y = point - centre
    at_point = (math.hypot(x, y) / radius) ** power * math.cos(power * math.atan2(y, x))
    tip = Ball(centre, 2 * draw.small_radius())
    mean = 4 / (math.pi * (power + 2))
    quantities = {
        "near": ({"field": "u", "at": point}, at_point),
        "mean": ({"field": "u", "take": "mean"}, mean),
        "tip": ({"field": "u", "take": "mean", "where": tip.test(draw)}, mean * (tip.radius / radius) ** power),
    }
    first, middle, last = (polar(centre, radius, angle) for angle in (-opening / 2, 0, opening / 2))
    outline = [centre, first, {"through": polar(centre, radius, -opening / 4)}, middle]
    outline += [{"through": polar(centre, radius, opening / 4)}, last]
    x_text, y_text = offsets(centre)
    boundaries = [{"group": "side1", "value": 0}, {"group": "side4", "value": 0}]
    boundaries.append({"value": f"cos({number(power)}*atan2({y_text}, {x_text}))"})
    content = {"domain": {"outline": outline}, "conductivity": conductivity, "boundaries": boundaries}
    return draw.case(content, quantities, shapes=[tip, Ball(centre, 0)])


def checkerboard(draw: Draw) -> Case:
    """Let two materials meet in four quadrants (Kellogg): u grows as r^p, where tan(p pi / 4)^2 = 1 / contrast."""
    box = Box(draw)
    centre = box.point(0.35, 0.65)
    contrast = draw.log_uniform(2, 35)
    power = 4 / math.pi * math.atan(contrast**-0.5)

    reach = draw.distance(0.03, 0.15)
    point = draw.rounded(polar(centre, reach, draw.uniform(0.1, 1.4)))  # in a quadrant of the better conductor
    dx, dy = point - centre
    exact = (math.hypot(dx, dy) / draw.length) ** power * math.cos(power * (math.atan2(dy, dx) - math.pi / 4))

    x, y = offsets(centre)
    angle = f"{number(power)}*(atan2(abs({y}), abs({x})) - pi/4)"
    angular = f"where({x}*{y} > 0, sign({x} + {y})*cos({angle}), sign({y} - {x})*sqrt({contrast})*sin({angle}))"
    solution = f"({squared_distance(centre)}/{draw.length}**2)**{number(power / 2)}*{angular}"
    test = draw.choice((f"{x}*{y} > 0", f"({x} > 0 and {y} > 0) or ({x} < 0 and {y} < 0)"))
    spellings = (
        {"conductivity": f"where({test}, {contrast}, 1)"},
        {"conductivity": 1, "materials": [{"where": test, "conductivity": contrast}]},
    )
    content = draw.choice(spellings) | {"boundaries": [{"value": solution}]}
    borders = [Line(centre, normal) for normal in np.eye(2)] + [Ball(centre, 0)]
    return draw.case(content, {"near": ({"field": "u", "at": point}, exact)}, box=box, shapes=borders, tightest=0.01)
