"""Quantities over small regions of a smooth field."""

import math

import numpy as np

from support.hostile.case import Case, Draw, Quantity
from support.hostile.domains import Box
from support.hostile.shapes import Ball, Brick, number, offsets

N_ANGLES = 20_000  # at which a circle is searched for a maximum, which is then right to 1e-8


class _HarmonicField:
    """u = exp(a x) cos(b y) cos(c z) with a^2 = b^2 + c^2, from a box's low corner. It is positive and monotone."""

    def __init__(self, draw: Draw) -> None:
        self.box = Box(draw)
        self.wavenumbers = np.array([float(f"{draw.uniform(0.6, 1.4) / side:.3g}") for side in self.box.size[1:]])
        self.growth = float(np.linalg.norm(self.wavenumbers))

    def expression(self) -> str:
        x, *others = offsets(self.box.low)
        waves = [f"cos({number(wavenumber)}*{name})" for wavenumber, name in zip(self.wavenumbers, others)]
        return "*".join([f"exp({number(self.growth)}*{x})", *waves])

    def at(self, points: np.ndarray) -> np.ndarray:
        local = points - self.box.low
        return np.exp(self.growth * local[..., 0]) * np.cos(self.wavenumbers * local[..., 1:]).prod(axis=-1)

    def mean(self, brick: Brick) -> float:
        rise = self.growth * brick.half_widths[0]
        along_x = math.sinh(rise) / rise if rise else 1
        return self.at(brick.centre) * along_x * np.sinc(self.wavenumbers * brick.half_widths[1:] / np.pi).prod()

    def statistics(self, brick: Brick, selection: dict[str, str]) -> dict[str, Quantity]:
        uphill = brick.half_widths * [1, *(-1 for _ in self.wavenumbers)]
        values = {
            "mean": self.mean(brick),
            "integral": self.mean(brick) * brick.measure,
            "max": self.at(brick.centre + uphill),
            "min": self.at(brick.centre - uphill),
        }
        return _as_quantities(values, selection)


def _as_quantities(values: dict[str, float], selection: dict[str, str]) -> dict[str, Quantity]:
    return {take: ({"field": "u", "take": take} | selection, value) for take, value in values.items()}


def brick_region(draw: Draw) -> Case:
    field = _HarmonicField(draw)
    brick = field.box.small_brick()
    quantities = field.statistics(brick, {"where": brick.test(draw)})
    return draw.case({"boundaries": [{"value": field.expression()}]}, quantities, box=field.box, shapes=[brick])


def round_region(draw: Draw) -> Case:
    """A harmonic function's mean over a ball is its value at the centre, and its maximum is on the border."""
    field = _HarmonicField(draw)
    ball = Ball(field.box.point(), draw.small_radius())
    values = {"mean": field.at(ball.centre), "integral": field.at(ball.centre) * ball.measure}
    if draw.dim == 2:
        angles = np.linspace(0, 2 * np.pi, N_ANGLES)
        values["max"] = field.at(ball.centre + ball.radius * np.column_stack([np.cos(angles), np.sin(angles)])).max()
    quantities = _as_quantities(values, {"where": ball.test(draw)})
    return draw.case({"boundaries": [{"value": field.expression()}]}, quantities, box=field.box, shapes=[ball])


def wall_region(draw: Draw) -> Case:
    """Read u on a patch of the wall y = low, which is insulated, or the flux on a patch of the wall x = high."""
    field = _HarmonicField(draw)
    box = field.box
    conductivity = draw.conductivity()
    insulated, held = box.small_patch(1, 0), box.small_patch(0, 1)
    quantities = field.statistics(insulated, box.part_of_wall(1, 0, insulated))
    mean_flux = conductivity * field.growth * field.mean(held)
    quantities["heat"] = (
        {"field": "flux", "take": "integral"} | box.part_of_wall(0, 1, held),
        mean_flux * held.measure,
    )
    quantities["flux"] = ({"field": "flux", "take": "mean"} | box.part_of_wall(0, 1, held), mean_flux)
    content = {
        "conductivity": conductivity,
        "boundaries": [box.wall(1, 0) | {"flux": 0}, {"value": field.expression()}],
    }
    return draw.case(content, quantities, box=box, shapes=[insulated, held])
