"""`asmr.refine` from end to end: its answers, budgets and refusals."""

import json

import pytest
from hypothesis import given
from hypothesis import strategies as st
from support.adaptivity import PLATE, case
from support.gallery import EXPECTED, GALLERY
from support.helpers import DATA, ROOT

import asmr
from asmr import InputError
from asmr.envs.reference import Reference
from asmr.evaluation.measure import final_errors
from asmr.models.policy_file import SHIPPED

pytestmark = pytest.mark.filterwarnings("ignore:at a poisson_ratio")
CASES = ["laplace_1", "poisson_1", "neumann_1", "heat_1", "elasticity_1", "stokes_1", "poisson3d_1"]


@pytest.mark.slow
@pytest.mark.parametrize("name", EXPECTED)
def test_gallery_case_is_right_and_knows_its_error(name, cli, tmp_path):
    if name == "shaft":
        pytest.importorskip("netgen", reason="needs the cad extra")
    case, report = EXPECTED[name], tmp_path / "report.json"
    tolerance = case["within"] * (1.5 if name == "shaft" else 0.5)  # the benchmark takes it on to a half
    status, output = cli(
        "refine", GALLERY / f"{name}.yaml", "-o", tmp_path / "m.vtu", "--tolerance", tolerance, "--report", report
    )
    found = json.loads(report.read_text())
    assert status == (3 if None in case["values"].values() else 0) and found["converged"] == (status == 0)
    assert output.count(" unknowns ") == found["solves"] == len(found["history"]) > 1
    assert "refined by the dual-weighted estimator\n" in output
    for key, answer in case["values"].items():
        quantity = found["quantities"][key]
        if answer is None:
            assert (quantity["converged"], quantity["error"]) == (False, None)
            assert "singular at (20, 20), likely from a sharp inner corner" in output
        else:
            assert quantity["converged"] and quantity["value"] == pytest.approx(answer, rel=case["within"])
            assert abs(quantity["value"] - answer) <= 3 * quantity["error"] + case["accuracy"] * abs(answer)


@pytest.mark.slow
def test_the_readme_example_gives_the_handbooks_peak(cli, tmp_path):
    example = ROOT / "examples" / "hole.yaml"
    assert example.read_text() in (ROOT / "README.md").read_text()
    status, output = cli(
        "adapt", example, "-o", tmp_path / "h.vtu", "--tolerance", "0.1%", "--plot", tmp_path / "h.png"
    )
    # Howland's strip, by the fit in Roark's Formulas for Stress and Strain, which is good to about 1%.
    net_factor = 3 - 3.13 * 0.25 + 3.66 * 0.25**2 - 1.53 * 0.25**3
    assert status == 0 and float(output.split("\npeak")[1].split()[0]) == pytest.approx(
        100 * net_factor / 0.75, rel=0.012
    )
    assert (tmp_path / "h.png").stat().st_size > 50_000


@pytest.mark.slow
@pytest.mark.parametrize("name", CASES)
def test_shipped_policy_and_estimator_beat_uniform_refinement(name):
    problem = case(name)
    depth, steps = (3, 4) if "3d" in name else (4, 2) if "stokes" in name else (5, 3)
    reference, uniform = Reference.solve(problem, depth), asmr.refine(problem, method="uniform", steps=steps)
    for method in (None, "residual"):
        result = asmr.refine(problem, elements=uniform.elements, method=method)
        assert result.elements == pytest.approx(uniform.elements, rel=0.1)
        ratios = final_errors(result._history, reference)[0] / final_errors(uniform._history, reference)[0]
        assert problem.equation.combine(ratios) < 0.6


@pytest.mark.slow
@pytest.mark.parametrize("method", [None, "residual", "zz"])
@given(name=st.sampled_from(["laplace_2", "poisson_2", "elasticity_2", "poisson3d_2"]), more=st.integers(100, 4000))
def test_lands_on_the_budget(method, name, more):
    problem = case(name)
    elements = len(problem.mesh) + more
    assert asmr.refine(problem, elements=elements, method=method).elements == pytest.approx(elements, rel=0.1)


def test_a_lower_penalty_gives_a_finer_mesh():
    counts = [asmr.refine(case("poisson_1"), alpha=alpha).elements for alpha in (1e-5, 1e-7, 1e-9)]
    assert counts[0] * 2 < counts[1] < counts[2] / 2


@pytest.mark.parametrize(
    ("options", "cause"),
    [
        ({"elements": 3}, "at least the 23"),
        ({"elements": 10**9}, "over the limit of 2,000,000"),
        ({"elements": 500, "alpha": 1}, "either elements or alpha"),
        ({"alpha": float("nan")}, "positive number"),
        ({"steps": 99}, "limit of 40"),
        ({"method": "uniform", "steps": 20}, "over the limit"),
        ({"method": "oracle"}, "known: uniform, zz, residual"),
        ({"policy": "gone"}, "gone: no such file"),
        ({"policy": PLATE}, "not a policy file"),
        ({"policy": DATA}, "neither a checkpoint nor a run"),
        ({"policy": SHIPPED / "heat2d.safetensors"}, "trained for the equation heat"),
    ],
)
def test_refusal_names_its_cause(options, cause):
    with pytest.raises(InputError, match=cause):
        asmr.refine(case("poisson_1"), **options)


def test_equations_that_take_more_memory_have_limits_of_their_own():
    with pytest.raises(InputError, match="limit of 500,000"):
        asmr.refine(case("stokes_1"), elements=600_000)
    problem = asmr.Problem(asmr.Heat(time_steps=10_000), case("heat_1").mesh, [])
    with pytest.raises(InputError, match="time steps times vertices"):
        asmr.refine(problem, method="uniform", steps=6)


@pytest.mark.parametrize("order", [1, 2])
@pytest.mark.parametrize("quantities", [{}, {"mean": {"field": "u", "take": "mean"}}])
def test_the_lack_of_a_policy_is_named_only_where_it_is_the_cause(order, quantities):
    square = asmr.mesh_polygon([[0, 0], [1, 0], [1, 1], [0, 1]])
    problem = asmr.Problem(asmr.Poisson(1, order=order), square, [{"value": 0}], quantities=quantities)
    method = asmr.refine(problem, elements=200).method
    assert ("no shipped policy fits" in method) == (order == 2 and not quantities)
