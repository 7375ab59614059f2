"""Conditions on a small part of a wall, whose exact solutions are Fourier or Bessel series."""

import functools
import math

import numpy as np
from scipy.special import j0, j1, jn_zeros

from support.hostile.case import Case, Draw
from support.hostile.domains import Box
from support.hostile.shapes import Brick

N_MODES = 20_000
MODES = np.arange(1, N_MODES + 1)
# Damps the ringing of a cut-off series. It blurs over 1e-4 of the part, a fiftieth of the least half-width of a patch.
WINDOW = np.exp(-((4 * MODES / N_MODES) ** 2))


def cosine_modes(box: Box, patch: Brick) -> tuple[np.ndarray, np.ndarray]:
    """Return the wavenumbers along x, and the cosine coefficients of a patch's indicator, without its mean."""
    wavenumbers = np.pi * MODES / box.size[0]
    middle, half = patch.centre[0] - box.low[0], patch.half_widths[0]
    return wavenumbers, WINDOW * 4 * np.cos(wavenumbers * middle) * np.sin(wavenumbers * half) / (np.pi * MODES)


def value_patch(draw: Draw) -> Case:
    """Hold a small part of a wall hot, and all the rest of the boundary at zero."""
    box = Box(draw)
    patch = box.small_patch(1, 0)
    hot = draw.choice((1, 80, 350))
    length, height = box.size
    wavenumbers = np.pi * MODES / length
    middle, half = patch.centre[0] - box.low[0], patch.half_widths[0]
    amplitudes = hot * 4 * np.sin(wavenumbers * middle) * np.sin(wavenumbers * half) / (np.pi * MODES)

    point = draw.rounded(patch.centre + np.array([half * draw.uniform(-2, 2), draw.distance(0.02, 0.2)]))
    x, y = point - box.low
    decay = np.exp(-wavenumbers * y) * np.expm1(-2 * wavenumbers * (height - y)) / np.expm1(-2 * wavenumbers * height)
    mode_means = (1 - (-1.0) ** MODES) * np.tanh(wavenumbers * height / 2) / (wavenumbers**2 * length * height)
    quantities = {
        "near": ({"field": "u", "at": point}, amplitudes @ (np.sin(wavenumbers * x) * decay)),
        "mean": ({"field": "u", "take": "mean"}, amplitudes @ mode_means),
    }
    content = {"boundaries": [box.patch_condition(1, 0, patch, "value", hot), {"value": 0}]}
    return draw.case(content, quantities, box=box, shapes=[patch], tightest=0.005)


def cooled_plate(draw: Draw) -> Case:
    """Heat a patch on top of a plate, whose bottom is cooled by convection."""
    box = Box(draw)
    patch = box.small_patch(1, 1)
    length, height = box.size
    conductivity = draw.conductivity()
    transfer = float(f"{draw.log_uniform(0.3, 300) * conductivity / height:.3g}")  # from a Biot number
    flux = float(f"{draw.log_uniform(20, 200) * conductivity / patch.measure:.3g}")
    ambient = draw.choice((0, 20))

    wavenumbers, coefficients = cosine_modes(box, patch)
    tanh, stiffness = np.tanh(wavenumbers * height), conductivity * wavenumbers
    amplitudes = flux * coefficients * (stiffness + transfer * tanh) / (stiffness * (stiffness * tanh + transfer))
    mean_on_top = ambient + flux * patch.measure / length * (1 / transfer + height / conductivity)
    at_centre = amplitudes * np.cos(wavenumbers * (patch.centre[0] - box.low[0]))
    on_patch = at_centre * np.sinc(wavenumbers * patch.half_widths[0] / np.pi)
    quantities = {
        "centre": ({"field": "u", "at": patch.centre}, mean_on_top + at_centre.sum()),
        "patch": ({"field": "u", "take": "mean"} | box.part_of_wall(1, 1, patch), mean_on_top + on_patch.sum()),
        "top": ({"field": "u", "take": "mean"} | box.wall(1, 1), mean_on_top),
    }
    cooling = box.wall(1, 0) | {"transfer": transfer, "ambient": ambient}
    content = {"conductivity": conductivity, "boundaries": [cooling, box.patch_condition(1, 1, patch, "flux", flux)]}
    return draw.case(content, quantities, box=box, shapes=[patch])


@functools.cache
def _bessel_zeros() -> np.ndarray:
    return jn_zeros(0, N_MODES)


def heated_spot(draw: Draw) -> Case:
    """Heat a spot or a thin ring on the end of a cylinder, whose mantle is cold."""
    box = Box(draw, low=np.array([0, draw.origin()[1]]))
    radius, height = box.size
    conductivity, flux = draw.conductivity(), draw.log_uniform(1, 1e4)
    patch = box.small_patch(1, 1)
    is_spot = draw.chance(0.5)
    if is_spot:
        patch = Brick(np.array([0, box.high[1]]), 2 * patch.half_widths)
    inner, outer = max(0, patch.centre[0] - patch.half_widths[0]), patch.centre[0] + patch.half_widths[0]
    area = math.pi * (outer**2 - inner**2)

    wavenumbers = _bessel_zeros() / radius
    integrals = 2 * np.pi * (outer * j1(wavenumbers * outer) - inner * j1(wavenumbers * inner)) / wavenumbers
    norms = np.pi * (radius * j1(_bessel_zeros())) ** 2
    amplitudes = WINDOW * flux * integrals / (norms * conductivity * wavenumbers * np.tanh(wavenumbers * height))
    quantities = {
        "centre": ({"field": "u", "at": patch.centre}, amplitudes @ j0(wavenumbers * patch.centre[0])),
        "patch": ({"field": "u", "take": "mean"} | box.part_of_wall(1, 1, patch), amplitudes @ integrals / area),
        "heat": ({"field": "flux", "take": "integral"} | box.wall(0, 1), -flux * area),
    }
    content = {
        "model": "axisymmetric",
        "conductivity": conductivity,
        "boundaries": [box.wall(0, 1) | {"value": 0}, box.patch_condition(1, 1, patch, "flux", flux)],
    }
    return draw.case(content, quantities, box=box, shapes=[patch])


def pressure_patch(draw: Draw) -> Case:
    """Press on a small part of a block in plane strain, whose sides and base slide."""
    box = Box(draw)
    patch = box.small_patch(1, 1)
    length, height = box.size
    modulus, poisson = draw.choice((1000, 70e3, 210e9)), draw.uniform(0.1, 0.4)
    pressure = float(f"{modulus * draw.log_uniform(1e-4, 1e-2):.3g}")

    # A cosine pressure sinks the surface by 4 sinh^2(kh) / (E' k (sinh(2kh) + 2kh)), with E' = E / (1 - nu^2).
    wavenumbers, coefficients = cosine_modes(box, patch)
    depths = np.minimum(wavenumbers * height, 50)  # a deeper block is a half-plane, and sinh would overflow
    compliances = 4 * np.sinh(depths) ** 2 / (np.sinh(2 * depths) + 2 * depths) / wavenumbers
    amplitudes = -pressure * coefficients * compliances * (1 - poisson**2) / modulus
    confined_modulus = modulus * (1 - poisson) / ((1 + poisson) * (1 - 2 * poisson))
    mean_sag = -pressure * patch.measure / length * height / confined_modulus
    at_centre = amplitudes * np.cos(wavenumbers * (patch.centre[0] - box.low[0]))
    on_patch = at_centre * np.sinc(wavenumbers * patch.half_widths[0] / np.pi)
    mean_on_patch = {"field": "displacement_y", "take": "mean"} | box.part_of_wall(1, 1, patch)
    quantities = {
        "sag": ({"field": "displacement_y", "at": patch.centre}, mean_sag + at_centre.sum()),
        "patch": (mean_on_patch, mean_sag + on_patch.sum()),
        "reaction": ({"field": "flux_y", "take": "integral"} | box.wall(1, 0), pressure * patch.measure),
    }
    boundaries = [
        box.wall(0, 0) | {"value": [0, "free"]},
        box.wall(0, 1) | {"value": [0, "free"]},
        box.wall(1, 0) | {"value": ["free", 0]},
        box.patch_condition(1, 1, patch, "pressure", pressure),
    ]
    content = {"equation": "elasticity", "youngs_modulus": modulus, "poisson_ratio": poisson, "boundaries": boundaries}
    return draw.case(content, quantities, box=box, shapes=[patch])
