"""A field that the elements hold exactly converges within the limit of elements, whatever its rounding."""

import numpy as np
import pytest
import skfem

import asmr
from asmr.adaptivity.external.indicators import is_exact_field
from asmr.meshes.dofs import DofMap
from asmr.meshes.remesh.element_count import CountingRemesher

BAR = skfem.MeshTet.init_tensor(np.linspace(0, 10, 5), np.linspace(0, 1, 3), np.linspace(0, 1, 3))


def heated_bar(mesh):
    x = skfem.Basis(mesh, skfem.ElementTetP2()).doflocs[0]
    temperature = (4 * x - x**2 / 10).astype(np.float32)
    return {"temperature": temperature, "hottest": float(temperature.max())}


@pytest.mark.parametrize("precision", [np.float32, np.float64])
def test_rounding_is_told_from_a_small_error(precision):
    dofs = DofMap(asmr.from_skfem(BAR), 2)
    x, regions = dofs.points[:, :1], np.zeros(len(dofs.mesh), int)
    for cubic_part in (0, 1e-3):
        values = (np.pi + x**2 / 7 + cubic_part * x**3).astype(precision).astype(float)
        assert is_exact_field(values, dofs, regions) == (cubic_part == 0)


@pytest.mark.slow
@pytest.mark.filterwarnings("error::UserWarning")
@pytest.mark.parametrize(("improve", "cap"), [(asmr.adapt, 1500), (asmr.adapt, 320), (asmr.refine, 200)])
def test_an_exact_solution_converges_within_the_limit(improve, cap):
    result = improve(BAR, solver=heated_bar, tolerance="1%", elements=cap)
    assert result.converged and result.quantities["hottest"].value == pytest.approx(30)
    assert max(solve.elements for solve in result.history) <= cap


@pytest.mark.slow
def test_a_remesher_that_passes_the_limit_is_blamed_and_ends_nothing(monkeypatch):
    remesh = CountingRemesher.remesh
    monkeypatch.setattr(CountingRemesher, "remesh", lambda self, sizes, count, *_: remesh(self, sizes, 3 * count))
    with pytest.warns(UserWarning, match="over the limit of 300: the remesher made more than it was asked for"):
        result = asmr.adapt(BAR, solver=heated_bar, tolerance="1%", elements=300)
    assert result.converged and result.solves == 3
