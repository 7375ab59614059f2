"""A run keeps the mesher that it was started with, whatever is installed later."""

import pickle
import sys
from dataclasses import replace

import pytest
import yaml
from compatibility.releases import RELEASES_FOLDER

import asmr
from asmr.adaptivity.policy import Policy
from asmr.algorithms.run_folder import RunFolder
from asmr.algorithms.settings import resolve
from asmr.envs.reference import fingerprint
from asmr.envs.settings import EnvSettings
from asmr.envs.tasks import get_task
from asmr.evaluation import study
from asmr.models.policy_file import PolicyFile

STORED_RUN = RELEASES_FOLDER / "6c69163" / "adapt"
SQUARE = "equation: poisson\nload: 1\nboundaries: [{value: 0}]\ndomain: {outline: [[0, 0], [1, 0], [1, 1], [0, 1]]}"
CELLS_BY_TRIANGLE = 29  # in that square, as release 6c69163 meshed it


@pytest.fixture
def square(tmp_path):
    (tmp_path / "square.yaml").write_text(SQUARE)
    return str(tmp_path / "square.yaml")


@pytest.fixture
def without_meshpy(monkeypatch):
    monkeypatch.setitem(sys.modules, "meshpy", None)


def first_problem(settings):
    return asmr.SwarmEnv(settings.only(EnvSettings)).task.problem("training", 0)


def earlier_settings(task, folder):
    """Return the settings with which a run of the earlier release on this task would resume."""
    config = yaml.safe_load((STORED_RUN / "config.yaml").read_text())
    (folder / "config.yaml").write_text(yaml.safe_dump(config | {"task": task}))
    return RunFolder(folder).settings_for_resuming({})


def test_an_earlier_run_on_a_domain_resumes_on_its_meshes_and_a_new_one_has_other_references(square, tmp_path):
    earlier, new = first_problem(earlier_settings(square, tmp_path)), first_problem(resolve({"task": square}))
    assert len(earlier.mesh) == CELLS_BY_TRIANGLE != len(new.mesh)
    assert fingerprint(earlier, 2) != fingerprint(new, 2)


def test_an_earlier_run_on_a_users_task_resumes_on_its_meshes(square, tmp_path, monkeypatch):
    (tmp_path / "earlier_task.py").write_text(f"import asmr\ntask = asmr.Task(lambda _: asmr.load_problem({square!r}))")
    monkeypatch.syspath_prepend(tmp_path)
    assert len(first_problem(earlier_settings("earlier_task:task", tmp_path)).mesh) == CELLS_BY_TRIANGLE


@pytest.mark.parametrize("names_task", [False, True])
def test_an_earlier_run_on_a_domain_is_evaluated_on_its_meshes(square, tmp_path, names_task):
    stored = PolicyFile.read(STORED_RUN / "checkpoints" / "000001" / "policy.safetensors")
    path = tmp_path / "policy.safetensors"
    replace(stored, config=stored.config | {"task": square}).write(path)
    (name,) = study.assign([study.Candidate("policy", Policy.load(path))], [square] if names_task else [])
    assert len(get_task(name).problem("evaluation", 0).mesh) == CELLS_BY_TRIANGLE


@pytest.mark.parametrize("run", ["3700d32/dqn", "6c69163/dqn"])
def test_an_earlier_checkpoint_restores_an_environment_with_triangle(run):
    stored = pickle.loads((RELEASES_FOLDER / run / "checkpoints/000001/class_and_ctor_args.pkl").read_bytes())
    (state,), _ = stored["ctor_args_and_kwargs"]
    assert asmr.ASMRDQN._settled(state).env_config["mesher"] == "triangle"


def test_a_run_that_triangle_meshed_names_the_missing_extra(tmp_path, without_meshpy):
    with pytest.raises(asmr.InputError, match=r"asmr\[paper\]"):
        first_problem(earlier_settings("poisson", tmp_path))


def test_a_built_in_task_runs_without_triangle_and_keeps_those_meshes(monkeypatch):
    by_triangle = first_problem(resolve({"task": "poisson"})).mesh
    with monkeypatch.context() as patch, pytest.warns(UserWarning, match=r"other initial meshes.*asmr\[paper\]"):
        patch.setitem(sys.modules, "meshpy", None)
        settings = resolve({"task": "poisson"})
        without = first_problem(settings).mesh
    assert without.volumes.sum() == pytest.approx(by_triangle.volumes.sum())
    assert first_problem(settings).mesh.points.tolist() == without.points.tolist() != by_triangle.points.tolist()
