import sys

import numpy as np
import pytest
import skfem
from support.helpers import command
from support.mesh_checks import L_SHAPE

import asmr
from asmr import limits
from asmr.meshes.mesh import Mesh
from asmr.meshes.remesh import mmg

pytestmark = pytest.mark.slow  # Mmg runs in a process of its own


@pytest.fixture
def replace_worker(monkeypatch):
    def replace(code):
        mmg.WORKER.stop()
        monkeypatch.setattr(mmg, "COMMAND", [sys.executable, "-c", code])

    yield replace
    mmg.WORKER.stop()


@pytest.mark.parametrize(
    ("code", "cause"),
    [
        ("import os, sys; sys.stdin.buffer.read(9); os.abort()", "Mmg crashed"),
        ("import time; time.sleep(60)", "Mmg took over"),
        ("import pickle, sys; pickle.load(sys.stdin.buffer); pickle.dump('no memory', sys.stdout.buffer)", "no memory"),
    ],
)
def test_a_remesher_that_fails_gives_an_error_if_the_mesh_must_get_coarser(code, cause, replace_worker, monkeypatch):
    replace_worker(code)
    monkeypatch.setattr(limits, "REMESHING_SECONDS", 0.2 if "sleep" in code else 60)
    monkeypatch.setattr(limits, "REMESHING_SECONDS_EACH", 0)
    problem = asmr.Problem(asmr.Poisson(1), L_SHAPE, [{"value": 0}])
    with pytest.raises(asmr.InputError, match=f"cannot be adapted: .*{cause}"):
        asmr.adapt(problem, elements=len(problem.mesh) - 1)


@pytest.mark.parametrize("n_good_meshes", [0, 1])
@pytest.mark.parametrize("options", [{"elements": 1000}, {"tolerance": 0.002}])
def test_elements_are_split_once_the_remesher_fails(options, n_good_meshes, monkeypatch):
    answers = []
    run = mmg.WORKER.run

    def failing_later(job, seconds):
        if len(answers) == n_good_meshes:
            raise mmg.RemeshingError("Mmg crashed")
        answers.append(run(job, seconds))
        return answers[-1]

    monkeypatch.setattr(mmg.WORKER, "run", failing_later)
    bump = "exp(-200*((x-0.3)**2 + (y-0.3)**2))"  # the solution, which is below 1e-7 on the boundary
    load = f"(800 - 160000*((x-0.3)**2 + (y-0.3)**2)) * {bump}"
    grid = skfem.MeshTri().refined(3)
    square = Mesh.build(grid.p.T, grid.t.T)
    with pytest.warns(UserWarning, match=rf"failed in step {n_good_meshes + 1} \(Mmg crashed\).* were split"):
        result = asmr.adapt(asmr.Problem(asmr.Poisson(load), square, [{"value": 0}]), **options)
    exact = np.exp(-200 * ((result.mesh.p - 0.3) ** 2).sum(axis=0))
    assert np.abs(result.fields["u"] - exact).max() < 0.02
    assert result.converged if "tolerance" in options else result.elements == pytest.approx(1000, rel=0.05)


def test_a_crash_is_survived_after_a_library_has_reset_the_signal_of_broken_pipes():
    script = """
import signal, pytest
from asmr.meshes.mesh import Mesh
from asmr.meshes.remesh import mmg
signal.signal(signal.SIGPIPE, signal.SIG_DFL)
mmg.COMMAND = ["false"]
with pytest.raises(mmg.RemeshingError):
    mmg.WORKER.run({"large": bytes(2**20)}, 60)
"""
    command(sys.executable, "-c", script)
