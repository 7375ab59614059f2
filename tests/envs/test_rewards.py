"""The reward formulas, on a step that is worked out in the test."""

from dataclasses import replace
from math import log, sqrt

import numpy as np
import pytest

import asmr
from asmr.envs.rewards import REWARDS, Transition
from asmr.envs.tasks import TASKS
from asmr.meshes.mesh import Mesh

# Of two elements, the first splits in three and the second stays.
STEP = Transition(
    errors_before=np.array([0.8, 0.6]),
    errors_after=np.array([0.1, 0.3, 0.1, 0.5]),
    parent=np.array([0, 0, 0, 1]),
    volumes=np.array([0.5, 0.25]),
    alpha=0.01,
)


@pytest.mark.parametrize(
    ("name", "step", "expected"),
    [
        ("max", STEP, [0.8 - 0.3 - 0.02, 0.1]),
        ("weighted-max", STEP, [sqrt(2000 / 3) * (0.8 - 0.3) - 0.02, sqrt(1000 / 3) * 0.1]),
        ("sum", STEP, [0.8 - 0.5 - 0.02, 0.1]),
        ("scaled-sum", STEP, [0.3 / 0.5 - 0.02, 0.1 / 0.25]),
        ("squared", STEP, [-2, 0]),
        ("squared", replace(STEP, is_last=True), [-2 - 50, -50]),
        ("shares", STEP, [0, 0]),
        ("shares", replace(STEP, is_last=True), [-3 - 50, -1 - 50]),
        ("vdgn", STEP, [log(1) - log(0.6) - 0.02]),
        ("single-agent", STEP, [1 - 0.6]),
        ("sweep", replace(STEP, alpha=8), [log(0.4e12) - 25 * (sqrt(0.5) / 0.5 - 0.5 / 0.75)]),
        ("sweep", replace(STEP, alpha=8, errors_before=np.zeros(2)), [-25 * (sqrt(0.5) / 0.5 - 0.5 / 0.75)]),
    ],
)
def test_worked_example(name, step, expected):
    assert REWARDS[name].function(step) == pytest.approx(expected)


def test_weighted_max_is_the_papers_reward_on_a_uniform_mesh_of_1000_elements():
    rng = np.random.default_rng(0)
    parent = np.arange(1000).repeat(rng.integers(1, 5, 1000))
    step = Transition(rng.random(1000), rng.random(len(parent)), parent, np.full(1000, 0.37), 0.01)
    assert REWARDS["weighted-max"].function(step) == pytest.approx(REWARDS["max"].function(step))


def test_weighted_max_is_unchanged_when_the_domain_is_scaled(monkeypatch):
    unit_mesh = asmr.mesh_polygon([[0, 0], [1, 0], [1, 0.4], [0.6, 0.4], [0.6, 1], [0, 1]])

    def episode_rewards(length):
        mesh = Mesh.build(length * unit_mesh.points, unit_mesh.cells)
        problem = asmr.Problem(asmr.Poisson(1), mesh, [asmr.Boundary(value=0)])
        monkeypatch.setitem(TASKS, "scaled", asmr.Task(lambda rng: problem, steps=2, reference_depth=3))
        env = asmr.SwarmEnv({"task": "scaled", "problems": 1, "reward": "weighted-max"})
        env.reset(seed=0)
        steps = [env.step(np.arange(len(env.state.mesh)) % 3 == 0) for _ in range(2)]
        return np.concatenate([observation.rewards for observation, *_ in steps])

    rewards = episode_rewards(length=1)
    assert rewards.max() > 1
    # A power of two scales exactly, so that ties between equally long edges are broken alike.
    assert episode_rewards(length=1024) == pytest.approx(rewards)
