"""Quantities of a user's solver that are the value of a field at a point."""

import numpy as np
import pytest
import skfem
from scipy.optimize import root
from support.external_problems import ExactProblem
from support.helpers import remeshed
from support.mesh_samples import quietly

import asmr
from asmr.adaptivity.external.output import SolverOutput
from asmr.adaptivity.external.point_search import ScalarField, SolverCells, points_with_values
from asmr.adaptivity.external.point_values import PointValues
from asmr.meshes.dofs import DofMap
from asmr.meshes.scikit import node_order, to_skfem

ELEMENTS = {(2, 1): skfem.ElementTriP1, (2, 2): skfem.ElementTriP2, (3, 1): skfem.ElementTetP1}


def smooth(x):
    return np.exp(x[0] * x[1]) + np.sin(2 * x[-1])


def grid(dim, ticks):
    mesh_class = skfem.MeshTri if dim == 2 else skfem.MeshTet
    return asmr.from_skfem(mesh_class.init_tensor(*[np.linspace(0, 1, ticks)] * dim))


def output_on(mesh, degree, point, written=np.asarray):
    """Interpolate the smooth field, and let scikit-fem evaluate it. Numbers pass through `written`."""
    basis = skfem.Basis(to_skfem(mesh), ELEMENTS[mesh.dim, degree]())
    u = smooth(basis.doflocs)
    (at_point,) = basis.probes(np.array(point, float)[:, None]) @ u
    quantities = {"point": at_point, "mean": np.average(basis.interpolate(u).value, weights=basis.dx), "held": 2.0}
    nodal = smooth(DofMap(mesh, degree).points.T)
    fields = {"broken": np.full(len(nodal), np.nan), "u": written(np.column_stack([-nodal, nodal]))}
    return SolverOutput(mesh, fields, quantities={name: float(written(value)) for name, value in quantities.items()})


def recognised(outputs, degree):
    point_values = PointValues(degree)
    return [set(point_values.changes_around(outputs[:count])) for count in range(3, len(outputs) + 1)]


@pytest.mark.parametrize("degree", [1, 2])
@pytest.mark.parametrize("point", [(0.31, 0.62), (1, 0.45), (1, 1)], ids=["inside", "side", "corner"])
def test_a_value_at_a_point_is_told_from_a_mean(point, degree):
    outputs = [output_on(grid(2, ticks), degree, point) for ticks in (4, 6, 9, 12, 17)]
    is_exact = point == (1, 1)  # a node of every mesh
    assert recognised(outputs, degree) == [set() if is_exact else {"point"}] * 3


@pytest.mark.parametrize(
    "written", [np.float32, np.vectorize(lambda value: float(f"{value:.6g}"))], ids=["f32", "text"]
)
def test_lost_digits_do_not_hide_the_point(written):
    outputs = [output_on(grid(2, ticks), 1, (0.31, 0.62), written) for ticks in (4, 6, 9)]
    assert recognised(outputs, 1) == [{"point"}]


@pytest.mark.slow
def test_in_three_dimensions_only_the_fourth_solve_rules_a_mean_out():
    outputs = [output_on(grid(3, ticks), 1, (0.31, 0.62, 0.43)) for ticks in (2, 3, 4, 6)]
    assert recognised(outputs, 1) == [{"point", "mean"}, {"point"}]


def reference_point(basis, cell, point):
    """Invert scikit-fem's map of a curved cell."""

    def miss(local):
        return basis.mapping.F(local[:, None], tind=np.array([cell])).ravel() - point

    return root(miss, [0.3, 0.3], tol=1e-13).x


@pytest.mark.slow
def test_the_point_is_found_in_curved_cells():
    disc = asmr.mesh_polygon({"centre": [0, 0], "radius": 1})
    point = np.array([0.7, 0.7])
    fields, values = [], []
    for count in (40, 90, 200):
        mesh = quietly(remeshed, disc, count, [count])
        nodes, curved = DofMap(mesh, 2), to_skfem(mesh, 2)
        basis = skfem.Basis(curved, skfem.ElementTriP2())
        u = smooth(nodes.points.T)
        near = np.linalg.norm(mesh.centroids - point, axis=1).argsort()[:3]
        local = np.array([reference_point(basis, cell, point) for cell in near]).T
        inside = np.minimum(local.min(axis=0), 1 - local.sum(axis=0)).argmax()
        shapes = [basis.elem.lbasis(local[:, inside], index)[0] for index in range(6)]
        values.append(shapes @ u[node_order(nodes, curved)][basis.element_dofs[:, near[inside]]])
        fields.append(ScalarField(u, nodes, SolverCells(mesh, 2)))
    assert np.abs(points_with_values(fields, np.array(values), 1e-9) - point).max() < 1e-3


@pytest.mark.slow
@pytest.mark.parametrize(("command", "seed"), [("refine", 21), ("refine", 60), ("adapt", 65)])
def test_values_that_agree_by_chance_do_not_hide_their_error(command, seed):
    """From their own changes alone, some of these errors come out 5 to 80 times too small."""
    problem = ExactProblem.seeded(seed)
    options = {"solver": problem.solve, "field": "u", "tolerance": 1e-6, "steps": 2}
    result = quietly(getattr(asmr, command), problem.mesh, **options)
    for name, answer in problem.answers.items():
        if name.startswith(("value", "smoothed")):
            assert abs(result.quantities[name].value - answer) < result.quantities[name].error


@pytest.mark.slow
def test_a_slope_that_is_in_no_field_does_not_converge_in_silence():
    problem = ExactProblem.seeded(1035)
    with pytest.warns(UserWarning, match="may be many times that stated"):
        result = asmr.refine(problem.mesh, solver=problem.solve, field="u", tolerance=0.5, steps=2)
    slope = result.quantities["slope 0"]
    assert slope.converged and abs(slope.value - problem.answers["slope 0"]) > 2 * slope.error
    (warning,) = result.report()["warnings"]
    assert "slope 0" in warning and not any(kind in warning for kind in ("value 0", "smoothed"))
