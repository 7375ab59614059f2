"""Layers, inclusions and small forces in elasticity (plane strain) and in Stokes flow."""

import math

import numpy as np

from support.hostile.case import Case, Draw
from support.hostile.conductors import Layer
from support.hostile.domains import Box, quarter_ring
from support.hostile.shapes import Ball, distance, material, number, offsets, squared_distance, switch

MODULI = (1000, 70e3, 210e9)


def _moduli(youngs_modulus: float, poisson: float) -> tuple[float, float]:
    """Return K = lambda + mu and G = mu. Under u_r = A r + B / r, the radial stress is 2 K A - 2 G B / r^2."""
    shear = youngs_modulus / (2 * (1 + poisson))
    return shear / (1 - 2 * poisson), shear


def bonded_bar(draw: Draw) -> Case:
    """Pull a bar with a thin layer across it. Its sides slide, so the strain is uniaxial."""
    box = Box(draw)
    length = box.size[0]
    layer = Layer.near(draw, length * draw.uniform(0.2, 0.8))
    band, brick = layer.across(box, 0)
    modulus, poisson = draw.choice(MODULI), draw.uniform(0.1, 0.4)
    traction = modulus / 1000
    strain = traction / sum(_moduli(modulus, poisson))

    point = box.point()
    stretch = {"field": "displacement_x", "take": "mean"} | box.wall(0, 1)
    quantities = {
        "stretch": (stretch, strain * layer.resistance(length)),
        "point": ({"field": "displacement_x", "at": point}, strain * layer.resistance(point[0] - box.low[0])),
        "layer": ({"field": "stress_yy", "take": "mean", "where": band.test(draw)}, traction * poisson / (1 - poisson)),
    }
    content = {"equation": "elasticity", "poisson_ratio": poisson}
    content |= material(draw, band, "youngs_modulus", modulus * layer.contrast, modulus)
    content["boundaries"] = [
        box.wall(0, 0) | {"value": [0, "free"]},
        box.wall(0, 1) | {"flux": [traction, 0]},
        {"value": ["free", 0]},
    ]
    return draw.case(content, quantities, box=box, shapes=[brick])


def layered_cylinder(draw: Draw) -> Case:
    """Put pressure in a quarter of Lamé's cylinder, with a thin ring of another material in its wall."""
    centre = draw.origin()
    inner, outer = draw.distance(0.25, 0.4), draw.length
    layer = Layer.near(draw, outer * draw.uniform(0.5, 0.9))
    modulus, poisson = draw.choice(MODULI), draw.uniform(0.1, 0.4)
    pressure = modulus / 1000

    def state_matrix(radius: float, contrast: float) -> np.ndarray:
        """Map (A, B) to the radial displacement and the radial stress over the modulus, which are continuous."""
        bulk, shear = _moduli(contrast, poisson)
        return np.array([[radius, 1 / radius], [2 * bulk, -2 * shear / radius**2]])

    state = np.array([1.0, 0.0])  # at the free outer surface, up to a factor
    rings = ((outer, layer.end, 1), (layer.end, layer.start, layer.contrast), (layer.start, inner, 1))
    for start, end, contrast in rings:
        state = state_matrix(end, contrast) @ np.linalg.solve(state_matrix(start, contrast), state)
    outer_displacement = -pressure / (modulus * state[1])
    bore_displacement = outer_displacement * state[0]
    hoop_stress = modulus / (1 - poisson**2) * bore_displacement / inner - poisson / (1 - poisson) * pressure

    bore, rim = centre + np.array([inner, 0]), centre + np.array([outer, 0])
    quantities = {
        "bore": ({"field": "displacement_x", "at": bore}, bore_displacement),
        "rim": ({"field": "displacement_x", "at": rim}, outer_displacement),
    }
    if draw.order == 2 and abs(hoop_stress) > pressure / 5:  # a stiff ring can cancel it
        quantities["hoop"] = ({"field": "stress_yy", "at": bore}, hoop_stress)
    content = {"equation": "elasticity", "domain": quarter_ring(centre, inner, outer), "poisson_ratio": poisson}
    content |= material(draw, layer.band(distance(centre)), "youngs_modulus", modulus * layer.contrast, modulus)
    content["boundaries"] = [
        {"group": "side1", "value": ["free", 0]},
        {"group": "side3", "value": [0, "free"]},
        {"group": "side4", "pressure": pressure},
    ]
    return draw.case(content, quantities, shapes=[Ball(centre, layer.start), Ball(centre, layer.end)])


def elastic_inclusion(draw: Draw) -> Case:
    """Stretch a plate with a round inclusion evenly: outside it, u_r = e r (1 + b radius^2 / r^2)."""
    box = Box(draw)
    ball = Ball(box.point(0.35, 0.65), draw.distance(0.01, 0.08))
    modulus, poisson, contrast = draw.choice(MODULI), draw.uniform(0.1, 0.4), draw.contrast()
    strain = 0.001
    bulk, shear = _moduli(modulus, poisson)
    disturbance = bulk * (1 - contrast) / (contrast * bulk + shear)

    reach = draw.rounded(ball.radius * draw.uniform(1.3, 2))
    beside = {"field": "displacement_x", "at": ball.centre + np.array([reach, 0])}
    inside = {"field": "stress_xx", "take": "mean", "where": ball.test(draw)}
    quantities = {
        "beside": (beside, strain * reach * (1 + disturbance * (ball.radius / reach) ** 2)),
        "inside": (inside, 2 * contrast * bulk * strain * (1 + disturbance)),
    }
    factor = f"(1 + {number(disturbance)}*{number(ball.radius)}**2/{squared_distance(ball.centre)})"
    content = {"equation": "elasticity", "poisson_ratio": poisson}
    content |= material(draw, ball, "youngs_modulus", modulus * contrast, modulus)
    content["boundaries"] = [{"value": [f"{strain}*{offset}*{factor}" for offset in offsets(ball.centre)]}]
    return draw.case(content, quantities, box=box, shapes=[ball])


def lubricated_channel(draw: Draw) -> Case:
    """Shear a fluid with a thin film of another viscosity, between a fixed wall and a moving one."""
    box = Box(draw)
    height = box.size[1]
    layer = Layer.near(draw, height * draw.uniform(0.2, 0.8))
    band, brick = layer.across(box, 1)
    viscosity, speed = draw.choice((1, 0.001, 0.08)), draw.log_uniform(0.01, 10)
    shear_rate = speed / layer.resistance(height)

    point = box.point()
    drag = {"field": "flux_x", "take": "integral"} | box.wall(1, 1)
    quantities = {
        "speed": ({"field": "velocity_x", "at": point}, shear_rate * layer.resistance(point[1] - box.low[1])),
        "drag": (drag, viscosity * shear_rate * box.size[0]),
    }
    content = {"equation": "stokes"}
    content |= material(draw, band, "viscosity", viscosity * layer.contrast, viscosity)
    content["boundaries"] = [
        box.wall(1, 0) | {"value": [0, 0]},
        box.wall(1, 1) | {"value": [speed, 0]},
        {"value": ["free", 0]},
    ]
    return draw.case(content, quantities, box=box, shapes=[brick])


def pushed_disc(draw: Draw) -> Case:
    """Push a small disc of a fluid along x. The flow is the Stokeslet's, averaged over the disc."""
    box = Box(draw)
    ball = Ball(box.point(0.3, 0.7), draw.small_radius())
    viscosity = draw.choice((1, 0.001, 0.08))
    force = float(f"{draw.log_uniform(0.1, 10) * viscosity / ball.measure:.3g}")
    speed = force * ball.measure / (4 * math.pi * viscosity)

    reach = draw.rounded(ball.radius * draw.uniform(1.3, 2.5))
    ahead = math.log(draw.length / reach) + 1 - (ball.radius / reach) ** 2 / 4
    quantities = {
        "centre": ({"field": "velocity_x", "at": ball.centre}, speed * (math.log(draw.length / ball.radius) + 1)),
        "ahead": ({"field": "velocity_x", "at": ball.centre + np.array([reach, 0])}, speed * ahead),
    }
    x, y = offsets(ball.centre)
    r2, a2 = squared_distance(ball.centre), f"{number(ball.radius)}**2"
    velocity = [
        f"{number(speed)}*(log({draw.length}**2/{r2})/2 + {x}**2/{r2} - {a2}*({x}**2 - {y}**2)/(4*{r2}**2))",
        f"{number(speed)}*{x}*{y}/{r2}*(1 - {a2}/(2*{r2}))",
    ]
    content = {
        "equation": "stokes",
        "viscosity": viscosity,
        "load": [switch(draw, ball, force), 0],
        "boundaries": [{"value": velocity}],
    }
    return draw.case(content, quantities, box=box, shapes=[ball])
