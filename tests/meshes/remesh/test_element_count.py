import numpy as np
import pytest

import asmr

pytestmark = pytest.mark.slow  # Mmg runs in a process of its own

COATED_RING = """
equation: poisson
order: 2
domain: {outline: {centre: [0, 0], radius: 20}, holes: [{centre: [0, 0], radius: 12.5}]}
materials: [{where: "hypot(x, y) > 19.9", conductivity: 0.01}]
conductivity: 1
boundaries: [{group: holes, value: 1}, {group: outer, value: 0}]
quantities: {heat: {field: flux, take: integral, group: holes}}
"""
HEAT_THROUGH_RING = 2 * np.pi / (np.log(19.9 / 12.5) + 100 * np.log(20 / 19.9))  # two resistances in series

TANGENT_HEATERS = """
equation: poisson
domain: {outline: [[0, 0], [1, 0], [1, 1], [0, 1]]}
load: 100*(hypot(x-0.6, y-0.5) < 0.1 or hypot(x-0.8, y-0.5) < 0.1) + 10*(hypot(x-0.5, y-0.9) < 0.1)
boundaries: [{value: 0}]
quantities: {heat: {field: flux, take: integral, group: outer}}
"""


def adapted(text, folder, **options):
    path = folder / "problem.yaml"
    path.write_text(text)
    return asmr.adapt(asmr.load_problem(path), **options)


def test_a_thin_coat_is_remeshed(tmp_path):
    result = adapted(COATED_RING, tmp_path, tolerance="0.1%")
    assert result.converged and not result.warnings
    assert result.quantities["heat"].value == pytest.approx(HEAT_THROUGH_RING, rel=1e-3)


def test_a_thin_coat_is_split_if_the_budget_is_too_small_to_remesh_it(tmp_path):
    with pytest.warns(UserWarning, match="would fold.* were split"):
        result = adapted(COATED_RING, tmp_path, elements=400, steps=1)
    assert result.elements == pytest.approx(400, rel=0.05)
    assert result.quantities["heat"].value == pytest.approx(HEAT_THROUGH_RING, rel=1e-3)


def test_tangent_discs_are_remeshed(tmp_path):
    result = adapted(TANGENT_HEATERS, tmp_path, elements=2000, steps=2)
    assert not result.warnings
    assert result.quantities["heat"].value == pytest.approx(-2.1 * np.pi, rel=0.01)
