"""Telling quantities that diverge at a singularity from those that converge."""

import numpy as np
import pytest
from support import shapes
from support.adaptivity import L_SHAPE, SQUARE, assert_covers
from support.gallery import GALLERY

import asmr
from asmr import Problem

pytestmark = pytest.mark.filterwarnings("ignore:at a poisson_ratio")
PULL = {"group": "side3", "flux": [0, 1]}
SINGULAR = {
    "a support on a point": (
        asmr.Elasticity(order=2),
        [{"at": [0, 0], "value": [0, 0]}, {"at": [1, 0], "value": ["free", 0]}, PULL],
        {"field": "displacement_y", "at": [0.5, 1]},
    ),
    "change of the boundary condition": (
        asmr.Poisson(),
        [{"group": "side1", "value": 1}, {"value": 0}],
        {"field": "flux", "take": "integral", "group": "side1"},
    ),
    "the end of a rigid support": (
        asmr.Elasticity(order=2),
        [{"group": "side1", "value": [0, 0]}, PULL],
        {"field": "von_mises", "take": "max"},
    ),
    "a load or a boundary value": (
        asmr.Poisson(order=2),
        [{"value": "(x > 0.37)*x"}],
        {"field": "flux", "take": "max", "group": "side1"},
    ),
}


@pytest.mark.parametrize("cause", SINGULAR)
def test_a_quantity_without_a_limit_is_named_and_lets_the_others_converge(cause):
    equation, boundaries, quantity = SINGULAR[cause]
    other = {"field": "u" if isinstance(equation, asmr.Poisson) else "stress_yy", "at": [0.5, 0.6]}
    result = asmr.refine(
        Problem(equation, shapes.SQUARE, boundaries, quantities={"q": quantity, "other": other}), tolerance=0.002
    )
    assert cause in result.quantities["q"].note and result.quantities["q"].error == np.inf
    assert result.quantities["other"].converged and result.converged is False and result.limit is None


def test_a_polygon_for_a_hole_is_warned_of_and_has_no_peak(tmp_path):
    text = (
        (GALLERY / "hole.yaml")
        .read_text()
        .replace("curved: [hole]\n", "")
        .replace("hole.msh", str(GALLERY / "hole.msh"))
    )
    (tmp_path / "p.yaml").write_text(text)
    with pytest.warns(UserWarning, match="looks like a curve.*`curved: true`"):
        result = asmr.refine(asmr.load_problem(tmp_path / "p.yaml"), tolerance=0.005)
    assert "give the key `curved`" in result.quantities["peak"].note


@pytest.mark.slow
def test_a_narrow_notch_is_not_taken_for_a_corner():
    outline = [[0.002, 0], [1, 0], [1, 1], [0, 1], [0, 0.002], {"through": [0.0012, 0.0016]}]
    boundaries = [{"group": "side1", "value": ["free", 0]}, {"group": "side4", "value": [0, "free"]}, PULL]
    quantities = {"peak": {"field": "stress_yy", "take": "max"}}
    result = asmr.refine(
        Problem(asmr.Elasticity(order=2), asmr.mesh_polygon(outline), boundaries, quantities=quantities), tolerance=1e-4
    )
    assert result.converged and result.quantities["peak"].value == pytest.approx(3, rel=2e-4)


def test_a_far_singularity_does_not_eat_the_budget():
    def near_the_point(quantities):
        problem = Problem(
            asmr.Elasticity(order=2),
            L_SHAPE,
            [{"group": "side5", "value": [0, 0]}, {"group": "side2", "flux": [0, 1]}],
            quantities=quantities,
        )
        mesh = asmr.refine(problem, elements=600)._history.last.mesh
        assert len(mesh) == pytest.approx(600, rel=0.1)
        return (np.linalg.norm(mesh.centroids - [1.8, 0.2], axis=1) < 0.15).sum()

    assert near_the_point({"q": {"field": "stress_xy", "at": [1.8, 0.2]}}) > 5 * near_the_point({})


@pytest.mark.parametrize(
    "quantity",
    [{"field": "stress_yy", "at": [1.01, 0]}, {"field": "stress_yy", "take": "max", "where": "x > 1.01"}],
    ids=["at", "where"],
)
def test_a_value_just_beside_a_crack_tip_has_a_limit(quantity):
    mesh = asmr.mesh_polygon([[0, 0], [1, 0], [100, 0], [100, 100], [0, 100]])
    held = [{"group": "side2", "value": ["free", 0]}, {"group": "side5", "value": [0, "free"]}]
    boundaries = [*held, {"group": "side4", "pressure": -1}]
    result = asmr.refine(
        Problem(asmr.Elasticity(order=2), mesh, boundaries, quantities={"q": quantity}), tolerance=0.02
    )
    assert result.converged
    if "at" in quantity:  # by Westergaard's formula
        assert_covers(result, 1.01 / np.sqrt(1.01**2 - 1))


@pytest.mark.slow
@pytest.mark.parametrize("improve", [asmr.refine, asmr.adapt])
def test_the_flow_through_a_jump_in_temperature_never_converges(improve):
    boundaries = [{"group": "side3", "value": 1}, {"value": 0}]
    flow = {"q": {"field": "flux", "take": "integral", "group": "side3"}}
    problem = Problem(asmr.Poisson(order=2), SQUARE, boundaries, quantities=flow)
    assert "singular at" in improve(problem, tolerance=0.1, elements=20_000).quantities["q"].note


@pytest.mark.slow
def test_the_peak_under_a_narrow_patch_is_not_taken_for_that_under_a_point():
    """On a half plane, a flux q over the width w gives a finite peak, which grows only as q w ln(1/w)."""
    mesh = asmr.mesh_polygon([[0, 0], [100, 0], [100, 100], [0, 100]])
    boundaries = [{"where": "x == 0", "value": 0}, {"where": "x == 100 and y > 50 and y < 50.02", "flux": 50}]
    problem = Problem(asmr.Poisson(order=2), mesh, boundaries, quantities={"hot": {"field": "u", "take": "max"}})
    hot = asmr.refine(problem, tolerance=0.001, elements=12_000).quantities["hot"]
    # By a cosine series in y, in which the odd terms vanish at the middle of the side.
    n = np.arange(2, 2_000_000, 2)
    exact = 1 + (2 * np.tanh(n * np.pi) / (n * np.pi) * np.sinc(n * 0.02 / 200)).sum()
    assert hot.note is None and abs(hot.value - exact) <= hot.error < np.inf
