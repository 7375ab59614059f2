"""A `where` means the exact set, whatever the mesh. The right values are areas and volumes from geometry."""

import pickle

import meshio
import numpy as np
import pytest
import skfem
from hypothesis import given, settings
from hypothesis import strategies as st
from scipy.special import erfc
from support import shapes
from support.helpers import DATA

import asmr
from asmr import Heat, InputError, Poisson, Problem
from asmr.fem.discrete.basis import CellBasis, FacetBasis
from asmr.meshes.dofs import DofMap
from asmr.meshes.mesh import Mesh

pytestmark = pytest.mark.filterwarnings("error::UserWarning")

PI = np.pi
SQUARE = shapes.SQUARE
DISC = asmr.mesh_polygon({"centre": [0, 0], "radius": 1})
FIXED = [{"value": 0}]


def cube(n):
    mesh = skfem.MeshTet.init_tensor(*[np.linspace(0, 1, n + 1)] * 3)
    return Mesh.build(mesh.p.T, mesh.t.T)


def volume_of(where, mesh):
    problem = Problem(Poisson(), mesh, FIXED, materials=[{"where": where, "load": 1}])
    assert problem.mesh.volumes.min() > 0
    cells = np.flatnonzero(problem.material_regions.region_of_cells(problem.mesh) == 0)
    return CellBasis(problem, DofMap(problem.mesh, 3), cells).weights.sum()


def area_of(where, mesh):
    problem = Problem(Poisson(), mesh, [{"where": where, "flux": 1}, *FIXED])
    cells, sides = problem.mesh.boundary
    is_chosen = problem.boundary_conditions.entry_of_facets(problem.mesh) == 0
    return FacetBasis(problem, DofMap(problem.mesh, 3), cells[is_chosen], sides[is_chosen]).weights.sum()


@pytest.mark.parametrize(
    ("where", "area"),
    [
        ("x < 0.37", 0.37),
        ("0.31 < x + y <= 0.32", (0.32**2 - 0.31**2) / 2),
        ("abs(x - 0.5158) < 1e-4", 2e-4),
        ("(x - 0.4)**2 < 1e-6", 2e-3),
        ("max(abs(x - 0.3), abs(y - 0.6)) < 0.01", 4e-4),
        ("abs(x - 0.3) + abs(y - 0.6) < 0.01", 2e-4),
        ("(x > 0.3)*(x < 0.31)*(y < 0.02)", 2e-4),
        ("(x - 0.3)*(y - 0.4) > 0", 0.3 * 0.4 + 0.7 * 0.6),
        ("x % 0.125 < 0.025", 0.2),
        ("(floor(3*x) + floor(3*y)) % 2", 4 / 9),
        ("sin(6*pi*x) > 0.5", 1 / 3),
        ("sign(x - 0.21) > 0", 0.79),
        ("1/(x - 0.3) > 10", 0.1),
        ("sqrt(x - 0.4) < 0.1", 0.01),
        ("y/(x + 1) < 0.2", 0.3),
        ("atan2(y - 0.5, x - 0.5)*180/pi > 135", 1 / 8),
        ("where(y < 0.3, x < 0.1, x > 0.8)", 0.03 + 0.14),
    ],
)
def test_straight_borders_are_exact(where, area):
    assert volume_of(where, SQUARE) == pytest.approx(area, rel=1e-9)


@pytest.mark.parametrize(
    ("mesh", "where", "area"),
    [
        (SQUARE, "hypot(x - 0.76, y - 0.78) < 1e-4", PI * 1e-8),
        (SQUARE, "exp(-((x - 0.7)**2 + (y - 0.2)**2)/1e-4) > 1/e", PI * 1e-4),
        (SQUARE, "((x - 0.4)/0.05)**2 + ((y - 0.3)/0.01)**2 < 1", PI * 5e-4),
        (SQUARE, "hypot(x, y) < 1", PI / 4),
        (SQUARE, "hypot(x - 0.02, y) < 0.02", PI * 2e-4),
        (SQUARE, "hypot(x - 0.4, y - 0.1) < 0.1", PI * 0.01),
        (SQUARE, "abs(hypot(x - 0.6, y - 0.5) - 0.2) < 5e-4", 4e-4 * PI),
        (SQUARE, "hypot(x - 0.66, y - 0.61) < 0.05 and abs(atan2(y - 0.61, x - 0.66)) < 0.39", 0.39 * 0.05**2),
        (SQUARE, "y < 0.4 + 0.1*sin(4*pi*x)", 0.4),
        (shapes.grid(*[np.linspace(0, 1, 5)] * 2), "hypot(x - 0.5, y - 0.5) < 0.25", PI / 16),
        (SQUARE, "y < sqrt(0.04 - (x - 0.5)**2)", 0.02 * PI),
        (SQUARE, "y > 0.1 + sqrt(0.04 - (x - 0.5)**2)", 0.36 - 0.02 * PI),
        (SQUARE, "y**2 < x**0.5*y", 2 / 3),
        (DISC, "x > 0.8", np.arccos(0.8) - 0.48),
        (DISC, "hypot(x, y) > 0.99", PI * (1 - 0.99**2)),
        (DISC, "sqrt(x*x + y*y) > 0.98", PI * (1 - 0.98**2)),
        (DISC, "hypot(x - 1, y) < 1", 2 * PI / 3 - 3**0.5 / 2),
    ],
)
def test_curved_borders_are_followed(mesh, where, area):
    assert volume_of(where, mesh) == pytest.approx(area, rel=1e-3)  # cubic elements measure no better


@settings(max_examples=10)
@given(st.floats(0.3, 0.7), st.floats(0.3, 0.7), st.floats(0.002, 0.29))
def test_any_disc_has_its_area(x, y, radius):
    assert volume_of(f"hypot(x - {x}, y - {y}) < {radius}", SQUARE) == pytest.approx(PI * radius**2, rel=5e-4)


@pytest.mark.parametrize(
    ("where", "volume"),
    [
        ("abs(x + y + z - 0.5) < 0.001", (0.501**3 - 0.499**3) / 6),
        ("max(abs(x - 0.3), max(abs(y - 0.6), abs(z - 0.2))) < 0.01", 8e-6),
        pytest.param("(x - 0.4)**2 + (y - 0.3)**2 + (z - 0.6)**2 < 0.05**2", PI / 6000, marks=pytest.mark.slow),
        pytest.param("hypot(x - 0.4, y - 0.3) < 0.1 and z > 0.9", PI / 1000, marks=pytest.mark.slow),
    ],
)
def test_solids_have_their_volumes(where, volume):
    assert volume_of(where, cube(2)) == pytest.approx(volume, rel=1e-3)


@pytest.mark.parametrize(
    ("mesh", "where", "area"),
    [
        (SQUARE, "y == 1 and (x < 0.5 or abs(x - 0.8) < 0.03)", 0.56),
        (SQUARE, "hypot(x - 0.02, y) < 0.02", 0.04),
        (DISC, "x > 0.995", 2 * np.arccos(0.995)),
        (DISC, "abs(atan2(y, x) - 1) < 0.01", 0.02),
        (cube(2), "z == 1 and hypot(x - 0.4, y - 0.3) < 0.02", PI * 4e-4),
        (cube(2), "x + y + z < 0.1", 0.015),
    ],
)
def test_patches_of_the_boundary_have_their_areas(mesh, where, area):
    assert area_of(where, mesh) == pytest.approx(area, rel=5e-4)


def test_a_cut_leaves_a_curved_surface_in_its_place():
    pipe = Problem(Poisson(), shapes.pipe(6, 1), FIXED, curved=True).mesh
    fitted = Problem(Poisson(), pipe, [{"where": "x + z < 0.63", "flux": 1}, *FIXED]).mesh
    assert len(fitted) > len(pipe)
    assert shapes.true_volume(fitted) == pytest.approx(shapes.true_volume(pipe), rel=2e-5)


@pytest.mark.parametrize(
    ("mesh", "where"),
    [
        (SQUARE, "x < 1e-6"),
        (SQUARE, "x > 0.9995"),
        (SQUARE, "x <= 0"),
        (cube(2), "abs(z - 0.5) < 0.4995"),
        (shapes.RING, "hypot(x, y) < 1.001"),
        (shapes.RING, "hypot(x, y) > 1.999"),
    ],
)
def test_a_test_that_is_meant_for_whole_faces_leaves_the_mesh_as_it_is(mesh, where):
    quantities = {"u": {"field": "u", "take": "mean", "where": where}}
    problem = Problem(Poisson(), mesh, [{"where": where, "value": 0}], quantities=quantities)
    assert problem.mesh is mesh


def test_the_reach_of_snapping_is_small_beside_the_thickness_of_a_slender_part():
    beam = shapes.grid([0, 500, 1000], [0, 1])
    assert area_of("x == 1000 and y < 0.95", beam) == pytest.approx(0.95)


def test_a_material_snaps_to_an_interface_unless_it_is_a_layer_on_it():
    mesh = shapes.grid([0, 0.5, 1], [0, 1])
    mesh = mesh.with_tags(cell_groups={"left": np.flatnonzero(mesh.centroids[:, 0] < 0.5)})
    assert volume_of("x < 0.5005", mesh) == pytest.approx(0.5, rel=1e-12)
    assert volume_of("abs(x - 0.5) < 0.0005", mesh) == pytest.approx(0.001)


def test_a_jump_in_an_expression_divides_the_materials():
    quantities = {"slope": {"field": "flux", "take": "max", "where": "x == 1"}}
    equation = Poisson(conductivity="where(x < 0.3, 10, 0.5)")
    problem = Problem(equation, SQUARE, [{"where": "x == 0 or x == 1", "value": "x"}], quantities=quantities)
    copy = pickle.loads(pickle.dumps(problem))
    assert asmr.refine(copy, elements=100).quantities["slope"].value == pytest.approx(1 / (0.03 + 1.4))


def test_a_branch_need_not_be_defined_beyond_its_border():
    equation = Poisson(conductivity="where(hypot(x, y) > 0.5, 1 + sqrt(x**2 + y**2 - 0.25), 2)", load=1)
    assert np.isfinite(Problem(equation, SQUARE, FIXED).solve().values).all()


def test_an_initial_condition_that_jumps_keeps_its_heat():
    quantities = {"mean": {"field": "u", "take": "mean"}, "probe": {"field": "u", "at": [0.41, 0.5]}}
    problem = Problem(Heat(initial="x < 0.37", end_time=0.002, order=2), SQUARE, [], quantities=quantities)
    found = asmr.refine(problem, tolerance=0.01).quantities
    assert found["mean"].value == pytest.approx(0.37, rel=1e-7)
    assert found["probe"].value == pytest.approx(erfc(0.02 / 0.002**0.5) / 2, rel=0.01)


@pytest.mark.parametrize("improve", [asmr.refine, pytest.param(asmr.adapt, marks=pytest.mark.slow)])
@pytest.mark.parametrize(
    ("name", "tolerance", "exact"),
    [
        ("heater-missed", 0.001, -2),
        ("thin-layer", 0.02, 0.483264),
        ("load-patch-dropped", 0.01, -0.56),
        ("small-region-refused", 0.01, 0.0075342),
        ("checkerboard", 0.05, -0.144440),
    ],
)
def test_sharp_data_gives_the_right_value(name, tolerance, exact, improve):
    result = improve(asmr.load_problem(DATA / "faults" / name / "problem.yaml"), tolerance=tolerance)
    (estimate,) = result.quantities.values()
    assert result.converged
    assert estimate.value == pytest.approx(exact, rel=tolerance)


@pytest.mark.parametrize("improve", [asmr.refine, pytest.param(asmr.adapt, marks=pytest.mark.slow)])
def test_the_written_mesh_keeps_the_groups_and_data_of_the_input(improve, tmp_path):
    mesh = shapes.grid([0, 0.5, 1], [0, 0.5, 1])
    left = np.flatnonzero(mesh.centroids[:, 0] < 0.5)
    mesh = mesh.with_tags(cell_groups={"left": left}, point_data={"height": mesh.points[:, 1].copy()})
    improve(Problem(Poisson("x + y < 0.7"), mesh, FIXED), elements=200).save(tmp_path / "out.msh")
    written = meshio.read(tmp_path / "out.msh")
    assert written.point_data["height"] == pytest.approx(written.points[:, 1])
    read = asmr.read_mesh(tmp_path / "out.msh")
    assert read.volumes[read.group_cells("left")].sum() == pytest.approx(0.5)


def test_the_mesh_before_the_fit_is_solved_on_with_a_warning():
    problem = Problem(Poisson(), SQUARE, [{"value": "y"}], materials=[{"where": "x < 0.37", "load": 0}])
    with pytest.warns(UserWarning, match="only sampled"):
        assert problem.solve(SQUARE).values.ravel() == pytest.approx(SQUARE.points[:, 1])


@pytest.mark.parametrize(
    ("where", "cause"), [("sin(1e5*x) > 0", "over 2,000 smooth parts"), (lambda x: x[0] < 0.37, "is a function")]
)
def test_a_border_that_cannot_be_followed_is_warned_of_and_never_converges(where, cause):
    with pytest.warns(UserWarning, match=f"material 1: the mesh cannot follow .*{cause}"):
        problem = Problem(Poisson(load=1), SQUARE, FIXED, materials=[{"where": where, "load": 2}])
    assert asmr.refine(problem, tolerance=0.2).converged is False


@pytest.mark.parametrize(
    ("equation", "cause"),
    [
        (Heat(load="x < t", time_steps=2), "border that moves"),
        (Poisson(lambda x: x[0] < 0.37), "give it as text"),
        (Poisson("atan2(y - 0.47, x - 1)"), "jumps inside"),
        (Poisson("abs(x - 0.37)/(x - 0.37)"), "jumps inside"),
    ],
)
def test_a_jump_that_cannot_be_seen_or_that_moves_is_warned_of(equation, cause):
    with pytest.warns(UserWarning) as caught:
        asmr.refine(Problem(equation, SQUARE, FIXED), tolerance=0.3)
    assert any(cause in str(warning.message) for warning in caught)


def test_a_steep_python_function_is_not_taken_for_a_jump():
    problem = Problem(Poisson(lambda x: np.tanh(1000 * (x[0] - 0.37))), SQUARE, FIXED)
    assert asmr.refine(problem, tolerance=0.3).warnings == []


@pytest.mark.slow
def test_a_box_inside_a_solid_keeps_its_edges_when_it_is_remeshed():
    box = "abs(x - 0.384) < 0.0141 and 0.1393 < y < 0.1577 and 0.4038 < z < 0.4262"
    quantities = {"heat": {"field": "flux", "take": "integral"}}
    result = asmr.adapt(Problem(Poisson(box), cube(3), FIXED, quantities=quantities), elements=1000, steps=1)
    assert result.quantities["heat"].value == pytest.approx(-0.0282 * 0.0184 * 0.0224)


GRADED = shapes.grid([0, 0.5, 0.99, 0.9995, 0.99995, 0.99999, 1], [0, 0.5, 1])


@pytest.mark.parametrize("mesh", [SQUARE, GRADED])
@pytest.mark.parametrize(
    ("where", "area"),
    [
        ("x > 0.9999", 1),
        ("abs(x - 1) < 0.0001 and y < 0.3", 0.3),
        ("y == 0 and x < 0.9999", 1),
        ("y == 0 and 0.997 < x < 0.999", 0.002),
        ("y == 0 and x > 0.9999", 0.0001),
        ("x == 0 or (y == 0 and 0.9993 < x < 0.9998)", 1.0005),
    ],
)
def test_a_strip_snaps_on_any_mesh_and_a_patch_does_not(mesh, where, area):
    assert area_of(where, mesh) == pytest.approx(area, rel=1e-9)


def value_of(quantity, mesh, **equation):
    """The quantity for the exact solution u = y, or for another `load` with the same boundary values."""
    problem = Problem(Poisson(**equation), mesh, [{"value": "y"}], quantities={"q": {"field": "u", **quantity}})
    return asmr.refine(problem, tolerance=0.01).quantities["q"].value


@pytest.mark.parametrize("mesh", [SQUARE, GRADED])
@pytest.mark.parametrize(
    ("take", "where", "value"),
    [
        ("mean", "x > 0.9999", 0.5),
        ("max", "x > 0.9999 and y < 0.3", 0.3),
        ("integral", "x > 1 - 1e-6", 0.5),
        ("integral", "0.995 < x < 0.999", 0.002),
        ("integral", "x > 0.9999 or x < 0.5", 0.25005),
    ],
)
def test_a_quantity_near_a_face_is_taken_over_the_face_or_the_exact_set(mesh, take, where, value):
    assert value_of({"take": take, "where": where}, mesh) == pytest.approx(value, rel=1e-6)


def test_an_integral_over_a_layer_that_counts_as_a_face_says_so():
    with pytest.warns(UserWarning, match="taken over those faces"):
        assert value_of({"take": "integral", "where": "x > 0.9995"}, SQUARE) == pytest.approx(0.5)


def test_a_quantity_over_a_face_and_a_volume_is_refused():
    with pytest.raises(InputError, match="both a face and a volume"):
        value_of({"take": "max", "where": "x == 1 or x < 0.5"}, SQUARE)


def test_expressions_never_snap():
    problem = Problem(
        Poisson(),
        SQUARE,
        [{"where": "y == 0", "value": 0}, {"where": "y == 1", "flux": "1000*(x > 0.999)"}],
        quantities={"q": {"field": "flux", "take": "integral", "where": "y == 0"}},
    )
    assert asmr.refine(problem, tolerance=0.01).quantities["q"].value == pytest.approx(-1)
    assert volume_of("y > 0.9985", shapes.grid([0, 500, 1000], [0, 1])) == pytest.approx(1.5)


@pytest.mark.parametrize(
    ("equation", "where", "cause"),
    [
        (Poisson("1 + where(x > 20, 5, 0)"), None, "its term is zero"),
        (Poisson("100*(x == 0.37)"), None, "its term is zero"),
        (Poisson(), "x == 0 or x == 1.1", "'x == 1.1' holds on no face"),
    ],
)
def test_a_part_of_an_expression_that_selects_nothing_is_warned_of(equation, where, cause):
    with pytest.warns(UserWarning, match=cause):
        Problem(equation, SQUARE, [{"where": where, "value": 0} if where else {"value": 0}])
