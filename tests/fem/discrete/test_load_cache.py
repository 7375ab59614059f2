"""The body load is assembled again only when it may have changed."""

import numpy as np
import pytest
from support.shapes import SQUARE

import asmr
from asmr.fem.discrete.space import FunctionSpace
from asmr.fem.discrete.time_stepping import BDFIntegrator


@pytest.mark.parametrize(
    ("load", "assemblies"),
    [
        ("x", 1),
        ("where(t > 0.25 and t < 0.45, 1000 * x, 0)", 3),
        ("x * min(t, 0.35) + (t > 0.75)", 5),
        ("sin(x * t)", 10),
        (lambda x, t: x[0] * (t > 0.5), 10),
    ],
    ids=["steady", "pulse", "ramp", "wave", "function"],
)
def test_each_step_gets_its_own_load_from_the_fewest_assemblies(load, assemblies, monkeypatch):
    problem = asmr.Problem(asmr.Heat(load), SQUARE, [{"value": 0}])
    space = FunctionSpace(problem, problem.mesh, 1)
    assemble, times_assembled = space._body_load, []
    monkeypatch.setattr(space, "_body_load", lambda time: times_assembled.append(time) or assemble(time))
    times = [step.time for step in BDFIntegrator(space, 10).steps]
    for time in times:
        assert np.array_equal(space.load(time), assemble(time))
    assert len(times_assembled) == assemblies
    for time in [*reversed(times), 0.333, 0.777]:  # as in a dual problem, and between the steps
        assert np.array_equal(space.load(time), assemble(time))
