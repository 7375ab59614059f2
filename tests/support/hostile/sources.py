"""Small sources of heat, in a body and on its walls, steady and transient."""

import math
from typing import Any

import numpy as np
from scipy.special import erfc

from support.hostile.case import Case, Draw, Quantity
from support.hostile.domains import Box
from support.hostile.heat_kernel import COLD, INSULATED, HeatKernel, Spread
from support.hostile.shapes import Ball, Brick, Ellipse, material, number, shifted, squared_distance, switch


class _Conductor:
    """A box that is cold at x = low, and perhaps at other walls. Its wall at y = high is always insulated."""

    def __init__(self, draw: Draw) -> None:
        self.box = Box(draw)
        self.conductivity = draw.conductivity()
        self.walls = [(COLD, draw.choice((COLD, INSULATED)))] + [(INSULATED, INSULATED)] * (draw.dim - 1)
        if draw.chance(0.3):
            self.walls[1] = (COLD, INSULATED)
        self.kernel = HeatKernel(self.box, self.walls)

    def content(self, *boundaries: dict[str, Any]) -> dict[str, Any]:
        cold_walls = [
            self.box.wall(axis, end) | {"value": 0}
            for axis, ends in enumerate(self.walls)
            for end, kind in enumerate(ends)
            if kind == COLD
        ]
        return {"conductivity": self.conductivity, "boundaries": [*cold_walls, *boundaries]}

    def place(self, draw: Draw, half_height: float) -> tuple[np.ndarray, float]:
        """Draw a source's centre: inside, touching the insulated wall, or on it. Also return its share inside."""
        centre = self.box.point()
        if draw.chance(0.7):
            return centre, 1
        if draw.chance(0.5):
            centre[1] = draw.rounded(self.box.high[1] - half_height)
            return centre, 1
        centre[1] = self.box.high[1]
        return centre, 0.5

    def temperatures(self, source: Spread, power: float) -> dict[str, Quantity]:
        """Return u at a source's centre and far from it."""
        points = {"centre": source.centre, "far": self.box.point_away_from(source.centre)}
        return {name: (_u_at(point), self.mean(source, power, Spread(point))) for name, point in points.items()}

    def mean(self, source: Spread, power: float, probe: Spread) -> float:
        return power / self.conductivity * self.kernel.response(source, probe)

    def heat_flow(self, centre: np.ndarray, power: float) -> dict[str, Quantity]:
        """Return the flow through the wall x = low, if the lever rule gives it."""
        if self.walls[1][0] == COLD:
            return {}
        share = (self.box.high[0] - centre[0]) / self.box.size[0] if self.walls[0][1] == COLD else 1
        return {"heat": ({"field": "flux", "take": "integral"} | self.box.wall(0, 0), -share * power)}


def _u_at(point: np.ndarray) -> dict[str, Any]:
    return {"field": "u", "at": point}


def elliptic_source(draw: Draw) -> Case:
    """Heat a disc or an ellipse."""
    body = _Conductor(draw)
    is_disc = draw.chance(0.6)
    radius = draw.small_radius()
    half_widths = np.array([radius, radius if is_disc else draw.small_radius()])
    centre, share = body.place(draw, half_widths[1])
    shape = Ball(centre, radius) if is_disc else Ellipse(centre, half_widths)
    load = draw.log_uniform(0.1, 100) * 10.0 ** -round(math.log10(shape.measure))
    power = load * share * shape.measure

    quantities = body.heat_flow(centre, power)
    for name, point in {"centre": centre, "far": body.box.point_away_from(centre)}.items():
        response = body.kernel.ellipse_response(centre, half_widths, Spread(point))
        quantities[name] = (_u_at(point), power / body.conductivity * response)
    if is_disc and share == 1:
        # In the disc, u is a harmonic function less load * r^2 / (4 k).
        mean = quantities["centre"][1] - load * radius**2 / (8 * body.conductivity)
        quantities["mean"] = ({"field": "u", "take": "mean", "where": shape.test(draw)}, mean)
    content = body.content() | material(draw, shape, "load", load)
    return draw.case(content, quantities, box=body.box, shapes=[shape])


def spherical_source(draw: Draw) -> Case:
    """Heat a ball. Outside, it acts as a narrow Gaussian does; inside, they differ as they do in free space."""
    body = _Conductor(draw)
    radius = draw.small_radius()
    ball = Ball(body.box.point(), radius)
    load = draw.log_uniform(0.1, 100) * 10.0 ** -round(math.log10(ball.measure))
    power = load * ball.measure

    gaussian = Spread(ball.centre, deviation=radius / 8)
    quantities = body.temperatures(gaussian, power) | body.heat_flow(ball.centre, power)
    inverse_distance_gap = 1.5 / radius - math.sqrt(2 / math.pi) / gaussian.deviation  # between the means of 1 / r
    at_centre = quantities["centre"][1] + power * inverse_distance_gap / (4 * math.pi * body.conductivity)
    quantities["centre"] = (_u_at(ball.centre), at_centre)
    content = body.content() | material(draw, ball, "load", load)
    return draw.case(content, quantities, box=body.box, shapes=[ball])


def brick_source(draw: Draw) -> Case:
    """Heat a rectangle or a cuboid, in some problems on top of a uniform load."""
    body = _Conductor(draw)
    box = body.box
    half_widths = box.small_brick().half_widths
    centre, share = body.place(draw, half_widths[1])
    brick = Brick(centre, half_widths)
    load = draw.log_uniform(0.1, 100) * 10.0 ** -round(math.log10(brick.measure))
    power = load * share * brick.measure
    background = float(f"{power / box.size.prod():.2g}") if draw.chance(0.4) else 0
    background_power = background * box.size.prod()
    source, whole_box = Spread(centre, half_widths), Spread(box.low + box.size / 2, box.size / 2)

    def mean(probe: Spread) -> float:
        return body.mean(source, power, probe) + body.mean(whole_box, background_power, probe)

    far = box.point_away_from(centre)
    quantities = {
        "centre": (_u_at(centre), mean(Spread(centre))),
        "far": (_u_at(far), mean(Spread(far))),
        "heater": ({"field": "u", "take": "mean", "where": brick.test(draw)}, mean(source)),
        "mean": ({"field": "u", "take": "mean"}, mean(whole_box)),
    }
    content = body.content() | material(draw, brick, "load", load + background, background)
    return draw.case(content, quantities, box=box, shapes=[brick])


def gaussian_source(draw: Draw) -> Case:
    """Heat by exp(-r^2 / w^2). It lies at least four w from the walls, or is centred on the insulated one."""
    body = _Conductor(draw)
    width = draw.distance(0.004, 0.025)
    centre, share = body.place(draw, 4 * width)
    volume = (math.sqrt(math.pi) * width) ** draw.dim
    peak = draw.log_uniform(0.1, 100) * 10.0 ** -round(math.log10(volume))
    power = peak * share * volume
    source = Spread(centre, deviation=width / math.sqrt(2))
    quantities = body.temperatures(source, power) | body.heat_flow(centre, power)
    load = f"{number(peak)}*exp(-{squared_distance(centre, draw.choice(('**', '^')))}/{number(width)}**2)"
    return draw.case(body.content() | {"load": load}, quantities, box=body.box, shapes=[Ball(centre, 2 * width)])


def flux_patch(draw: Draw) -> Case:
    """Let heat in through a small part of a wall."""
    body = _Conductor(draw)
    patch = body.box.small_patch(1, 1)
    flux = draw.log_uniform(1, 1e4)
    power = flux * patch.measure
    source = Spread(patch.centre, patch.half_widths)
    quantities = body.temperatures(source, power) | body.heat_flow(patch.centre, power)
    on_patch = {"field": "u", "take": "mean"} | body.box.part_of_wall(1, 1, patch)
    quantities["patch"] = (on_patch, body.mean(source, power, source))
    content = body.content(body.box.patch_condition(1, 1, patch, "flux", flux))
    return draw.case(content, quantities, box=body.box, shapes=[patch])


def transient_source(draw: Draw) -> Case:
    """Switch on a small heater, in the body or on a wall."""
    body = _Conductor(draw)
    is_on_wall = draw.chance(0.4)
    brick = body.box.small_patch(1, 1) if is_on_wall else body.box.small_brick()
    strength = draw.log_uniform(1, 1e4)
    capacity = draw.choice((1, 3.6, 2.4e6))
    diffusivity = body.conductivity / capacity
    end_time = draw.log_uniform(0.005, 0.3) * float(f"{draw.length**2 / diffusivity:.1g}")
    source = Spread(brick.centre, brick.half_widths)

    def mean(probe: Spread) -> float:
        response = body.kernel.response(source, probe, until=diffusivity * end_time)
        return strength * brick.measure / body.conductivity * response

    quantities = {
        "centre": (_u_at(brick.centre), mean(Spread(brick.centre))),
        "mean": ({"field": "u", "take": "mean"}, mean(Spread(body.box.low + body.box.size / 2, body.box.size / 2))),
    }
    if is_on_wall:
        content = body.content(body.box.patch_condition(1, 1, brick, "flux", strength))
    else:
        content = body.content() | {"load": switch(draw, brick, strength)}
    content |= {"equation": "heat", "capacity": capacity, "end_time": end_time}
    return draw.case(content, quantities, box=body.box, shapes=[brick], tightest=0.01)


def sudden_flux(draw: Draw) -> Case:
    """Heat a whole wall so briefly that the body acts as a half-space, with a thin warm layer."""
    box = Box(draw)
    conductivity, flux = draw.conductivity(), draw.log_uniform(1, 1e4)
    end_time = float(f"{draw.distance(0.01, 0.08) ** 2 / conductivity:.2g}")
    depth = 2 * math.sqrt(conductivity * end_time)

    def temperature(x: float) -> Quantity:
        point = np.array([box.low[0] + x, box.point()[1]])
        profile = math.exp(-((x / depth) ** 2)) / math.sqrt(math.pi) - x / depth * erfc(x / depth)
        return _u_at(point), flux * depth / conductivity * profile

    quantities = {"surface": temperature(0), "below": temperature(draw.rounded(depth * draw.uniform(0.1, 0.6)))}
    content = {
        "equation": "heat",
        "conductivity": conductivity,
        "end_time": end_time,
        "boundaries": [box.wall(0, 0) | {"flux": flux}],
    }
    return draw.case(content, quantities, box=box, tightest=0.01)


def skin_load(draw: Draw) -> Case:
    """Heat a thin skin under a cold wall, as by induction: load = peak * exp(-x / depth) * (1 + cos(pi y / b) / 2)."""
    box = Box(draw)
    conductivity, peak = draw.conductivity(), draw.log_uniform(1, 1e6)
    depth = draw.distance(0.003, 0.03)  # so the load is below 1e-14 of its peak at the far wall
    length, breadth = box.size
    wavenumber = math.pi / breadth

    def temperature(point: np.ndarray) -> Quantity:
        x, y = point - box.low
        skin = math.exp(-x / depth)
        uniform_part = depth**2 * (1 - skin)
        decay = math.cosh(wavenumber * (length - x)) / math.cosh(wavenumber * length)
        wavy_part = (decay - skin) / (depth**-2 - wavenumber**2) * math.cos(wavenumber * y) / 2
        return _u_at(point), peak / conductivity * (uniform_part + wavy_part)

    in_skin = np.array([draw.rounded(box.low[0] + depth * draw.uniform(0.5, 2)), box.point()[1]])
    quantities = {
        "skin": temperature(in_skin),
        "core": temperature(box.point()),
        "heat": ({"field": "flux", "take": "integral"} | box.wall(0, 0), -peak * depth * breadth),
    }
    x, y = shifted(0, box.low[0]), shifted(1, box.low[1])
    content = {
        "conductivity": conductivity,
        "load": f"{number(peak)}*exp(-{x}/{number(depth)})*(1 + cos(pi*{y}/{number(breadth)})/2)",
        "boundaries": [box.wall(0, 0) | {"value": 0}],
    }
    skin = Brick(box.low + np.array([depth, breadth / 2]), np.array([depth, breadth / 2]))
    return draw.case(content, quantities, box=box, shapes=[skin])
