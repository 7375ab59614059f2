"""Adaptive quadrature of rough loads."""

import numpy as np
import pytest
from scipy.special import erf

import asmr
from asmr.envs.tasks import domains
from asmr.fem.lowest_order import adaptive_quadrature
from asmr.fem.problem.expressions import as_point_function

# The accuracy at a jump depends on the mesh: one that clips a cell between the points of both rules goes unseen.
SQUARE = domains.task_mesh([[0, 0], [1, 0], [1, 1], [0, 1]], [])


@pytest.mark.parametrize("mesh", [SQUARE, domains.plate((2, 2, 2), 0.5)], ids=["2D", "3D"])
@pytest.mark.parametrize(
    ("load", "total", "moment"),
    [
        ("exp(-((x - 0.4)/0.02)**2)", 0.02 * np.pi**0.5 * erf(20), 0.4 * 0.02 * np.pi**0.5),
        ("x < 0.3", 0.3, 0.045),
        ("x**-0.25", 4 / 3, 4 / 7),
    ],
)
def test_rough_loads_have_their_total_and_their_moment(mesh, load, total, moment):
    moments = adaptive_quadrature.moments(as_point_function(load), mesh)
    found = moments.sum(), (moments * mesh.points[mesh.cells, 0]).sum()
    assert found == pytest.approx((total, moment), rel=0.002 if mesh.dim == 2 else 0.02)


def test_a_linear_load_is_its_own_projection():
    moments = adaptive_quadrature.moments(as_point_function("3*x - 1"), SQUARE)
    assert adaptive_quadrature.squared_projection(moments, SQUARE).sum() == pytest.approx(1)


@pytest.mark.slow
def test_a_steep_front_is_right_on_a_mesh_far_coarser_than_itself():
    """With three points a triangle, the solution is off by more than the height of the front."""
    front = "500*(x - 0.43)"
    equation = asmr.Poisson(f"2*500**2*({front})/(1 + ({front})**2)**2")
    result = asmr.refine(asmr.Problem(equation, SQUARE, [asmr.Boundary(value=f"atan({front})")]), elements=1000)
    x = result.mesh.p[0]
    far = np.abs(x - 0.43) > 0.1
    assert np.abs(result.fields["u"] - np.arctan(500 * (x - 0.43)))[far].max() < 0.2
