"""A user's rewards, features and lists of tasks in the environment, and its conformance with Gymnasium."""

import shutil

import numpy as np
import pytest
from gymnasium.utils.env_checker import check_env
from support import parts
from support.environments import small_env
from support.helpers import ROOT

import asmr
from asmr import InputError
from asmr.algorithms.settings import resolve
from asmr.envs.tasks import get_task

SIZING = {"method": "adapt", "preset": "fast", "elements_min": 150, "elements_max": 200}


@pytest.mark.parametrize(
    ("built_in", "own"),
    [("sum", {"reward": parts.like_sum}), ("max", {"reward": parts.like_max, "reward_errors": "maximum"})],
)
def test_a_copy_of_a_built_in_reward_gives_its_numbers(built_in, own):
    rewards = []
    for env in (small_env(reward=built_in), small_env(**own)):
        marks = np.arange(len(env.reset(seed=0)[0])) % 3 == 0
        rewards.append(env.step(marks)[0].rewards)
    assert np.array_equal(*rewards) and rewards[0].any()


@pytest.mark.parametrize("settings", [{}, {"preset": "fast"}, {"method": "vdgn"}, SIZING], ids=str)
def test_extra_features_are_the_last_columns_under_every_preset_and_method(settings):
    plain = small_env(**settings).reset(seed=0)[0]
    env = small_env(**settings, extra_features=[parts.centroids, parts.name("mean_solution")])
    nodes = env.reset(seed=0)[0].nodes
    mesh = env.state.mesh
    assert np.array_equal(nodes[:, :-3], plain.nodes)
    assert nodes[:, -3:-1] == pytest.approx(mesh.points[mesh.cells].mean(axis=1))
    assert nodes[:, -1] == pytest.approx(env.state.fields["u"][mesh.cells].mean(axis=1), abs=1e-6)


@pytest.mark.parametrize("settings", [{"preset": "fast"}, SIZING], ids=str)
def test_a_problems_own_features_are_observed_except_in_runs_of_earlier_versions(settings):
    settings = settings | {"task": parts.name("task_with_feature")}
    env = small_env(**settings)
    assert env.reset(seed=0)[0].nodes[:, -1] == pytest.approx(env.state.mesh.centroids[:, 1])
    assert small_env(**settings, version=2).observation_space.features == env.observation_space.features - 1


def test_unobserved_features_get_a_warning():
    with pytest.warns(UserWarning, match="not observed unless problem_features"):
        asmr.SwarmEnv({"task": parts.name("task_with_feature"), "features": "residual"})


@pytest.mark.filterwarnings("ignore:.*not having a spec")
@pytest.mark.parametrize(
    "settings",
    [
        {},
        {"method": "sweep"},
        {"method": "single-agent"},
        pytest.param({"features": "sizing", "elements_max": 200}, marks=pytest.mark.slow),
    ],
    ids=str,
)
def test_gymnasiums_checker_passes(settings):
    check_env(asmr.SwarmEnv({"task": "laplace-small", "problems": 2} | settings))


def test_an_action_of_the_wrong_size_and_parts_that_do_not_fit_are_refused():
    env = small_env()
    env.reset(seed=0)
    with pytest.raises(InputError, match="the action must have the shape"):
        env.step(np.ones(3, bool))
    with pytest.raises(InputError, match="goes with features=sizing"):
        asmr.SwarmEnv({"features": "sizing", "reward": "max"})


@pytest.mark.slow
def test_render_shows_the_current_mesh():
    env = asmr.SwarmEnv({"task": "laplace-small", "problems": 1}, render_mode="rgb_array")
    env.reset(seed=0)
    before = env.render()
    env.step(env.action_space.sample())
    after = env.render()
    assert before.dtype == np.uint8 and before.shape == after.shape == (600, 600, 3)
    env.reset(seed=0)
    assert np.array_equal(env.render(), before) and (after != before).mean() > 0.05


def test_a_list_a_folder_and_a_pattern_are_the_same_task(tmp_path):
    folder = tmp_path / "My Parts"
    folder.mkdir()
    for name, side in [("B.yaml", 2), ("a.yml", 3)]:
        outline = [[0, 0], [side, 0], [side, side], [0, side]]
        text = f"equation: poisson\nload: 1\ndomain: {{outline: {outline}}}\nboundaries: [{{value: 0}}]\n"
        (folder / name).write_text(text)
    (folder / "notes.txt").touch()
    files = (str(folder / "B.yaml"), str(folder / "a.yml"))
    for name in (list(files), folder, str(folder / "*.y*ml"), [str(tmp_path / "**" / "*.yaml"), files[1]]):
        assert resolve({"task": name}).task == files
    task = get_task(str(folder))
    assert [task.problem("training", index).mesh.volumes.sum() for index in range(3)] == pytest.approx([4, 9, 4])

    with pytest.raises(InputError, match="names no problem files"):
        resolve({"task": str(folder / "*.json")})
    shutil.copy(ROOT / "examples" / "bracket.yaml", folder / "z.yaml")
    with pytest.raises(InputError, match="must share their equation"):
        asmr.check_parts(task=folder)
    asmr.check_parts(task=folder, method="adapt")
