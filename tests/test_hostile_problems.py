"""The generated problems of the reliability benchmark have the answers that they claim. None of this runs asmr."""

import math

import numpy as np
import pytest
import yaml
from support.hostile.case import Draw
from support.hostile.domains import Box
from support.hostile.families import FAMILIES, generate
from support.hostile.heat_kernel import COLD, INSULATED, HeatKernel, Spread
from support.hostile.reference import Reference, evaluate
from support.hostile.shapes import Ball, Band, Brick, Ellipse, switch

REFERENCE_ACCURACY = {2: 0.003, 3: 0.01}  # of the independent solver's meshes, by dimension
VARIANTS = [
    pytest.param(family, seed, marks=[pytest.mark.slow] if family in ("stokes", "elastic-layer") else [])
    for family, (dim, variants) in FAMILIES.items()
    for seed in range(len(set(variants)))
    if dim == 2
]
# A solve in 3D takes seconds. These are the ball, the patch and the inclusion; the rest share their formulas with 2D.
VARIANTS += [
    pytest.param(family, seed, marks=pytest.mark.slow)
    for family, seed in (("source-3d", 0), ("patch-3d", 1), ("material-3d", 3))
]


@pytest.mark.parametrize(("family", "seed"), VARIANTS)
def test_an_independent_solver_finds_the_exact_values(family, seed):
    case = generate(family, seed)
    reference = Reference(case)
    found = {name: reference.value(keys) for name, keys in case.content["quantities"].items()}
    assert found == pytest.approx(case.exact, rel=REFERENCE_ACCURACY[case.dim], abs=0)


def test_the_heat_kernel_agrees_with_a_fourier_series():
    """A unit of heat enters the top of a box through a patch, and the bottom is cold."""
    box = Box(Draw("kernel", 2))
    patch = box.small_patch(1, 1)
    spread = Spread(patch.centre, patch.half_widths)
    length, height = box.size
    wavenumbers = np.pi * np.arange(1, 200_000) / length
    modes = np.cos(wavenumbers * (patch.centre - box.low)[0]) * np.sinc(wavenumbers * patch.half_widths[0] / np.pi)
    series = (height + 2 * modes**2 @ (np.tanh(wavenumbers * height) / wavenumbers)) / length
    kernel = HeatKernel(box, [(INSULATED, INSULATED), (COLD, INSULATED)])
    assert kernel.response(spread, spread) == pytest.approx(series, rel=1e-6)


def test_a_disc_of_strips_obeys_the_mean_value_property():
    box = Box(Draw("disc", 2))
    kernel = HeatKernel(box, [(COLD, INSULATED), (INSULATED, INSULATED)])
    centre, radius = box.point(), box.size[0] / 25
    radii = np.array([radius, radius])
    far = Spread(box.point_away_from(centre))
    assert kernel.ellipse_response(centre, radii, far) == pytest.approx(kernel.response(Spread(centre), far), rel=1e-6)

    # At the centre, only the mean of log r counts. A Gaussian of this deviation has the disc's, log(radius) - 1/2.
    gaussian = Spread(centre, deviation=radius * math.exp((np.euler_gamma - math.log(2) - 1) / 2))
    at_centre = kernel.ellipse_response(centre, radii, Spread(centre))
    assert at_centre == pytest.approx(kernel.response(gaussian, Spread(centre)), rel=1e-6)


CENTRE, HALF_WIDTHS = np.array([-0.25, 0.125]), np.array([0.5, 0.25])


@pytest.mark.parametrize(
    ("shape", "contains"),
    [
        (Band("x", -0.25, 0.5), lambda x, y: (x > -0.75) & (x < 0.25)),
        (Brick(CENTRE, HALF_WIDTHS), lambda x, y: (x > -0.75) & (x < 0.25) & (y > -0.125) & (y < 0.375)),
        (Ball(CENTRE, 0.5), lambda x, y: np.hypot(x + 0.25, y - 0.125) < 0.5),
        (Ellipse(CENTRE, HALF_WIDTHS), lambda x, y: np.hypot(x + 0.25, 2 * y - 0.25) < 0.5),
    ],
)
def test_all_spellings_of_a_shape_mean_the_same_set(shape, contains):
    points = np.random.default_rng(0).uniform(-1, 1, (2, 500))
    draw = Draw("spellings", 2)
    spellings = {switch(draw, shape, 3, 7) for _ in range(100)}
    assert len(spellings) > 5
    for spelling in spellings:
        assert evaluate(spelling, points) == pytest.approx(np.where(contains(*points), 3, 7)), spelling


@pytest.mark.parametrize("family", FAMILIES)
def test_a_seed_fixes_the_file(family, tmp_path):
    written = yaml.safe_load(generate(family, 7).write(tmp_path).read_text())
    assert written == generate(family, 7).content
    assert written != generate(family, 8).content
