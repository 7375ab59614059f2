"""The agent mapping phi, and returns and TD targets through it."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import parts

from asmr.algorithms.mapping import neighbourhood_sums, phi, td_target, value_targets
from asmr.algorithms.settings import Settings, resolve
from asmr.envs.tasks import get_task

# The paper's figure: one element splits in four; then the last splits in four, and the second in two.
PARENTS = [np.array([0, 0, 0, 0]), np.array([0, 1, 1, 2, 3, 3, 3, 3])]


@pytest.mark.parametrize(
    ("mapping", "normalise", "expected"),
    [
        ("sum", True, [0, 1.5, 1.5, 11]),
        ("sum", False, [0, 3, 3, 22]),
        ("mean", True, [0, 0.75, 1.5, 2.75]),
        ("mean", False, [0, 1.5, 3, 5.5]),
    ],
)
def test_phi(mapping, normalise, expected):
    assert phi(np.arange(8.0), PARENTS[1], Settings(mapping=mapping, normalise_mapping=normalise)).tolist() == expected


def test_a_users_phi_that_is_not_linear_gets_the_returns_and_not_their_parts():
    """With the largest child's return and lambda = 1, the values must cancel: 2 + max(0, 1, 0, 3) = 5."""
    settings = Settings(mapping=parts.largest_child, normalise_mapping=False, gae_lambda=1, global_weight=0)
    rewards, values = [np.array([2.0]), np.array([0.0, 1, 0, 3])], [np.array([1.0]), np.array([7.0, 0, 0, 1])]
    assert value_targets(rewards, PARENTS, values, None, settings)[0].tolist() == [5]


def test_worked_returns():
    rewards, values = [np.array([2.0]), np.array([0.0, 1, 0, 3])], [np.array([1.0]), np.array([1.0, 0, 0, 1])]
    first, last = value_targets(rewards, PARENTS, values, None, Settings(gae_lambda=0.5))
    # Last step: half its own reward, and half the mean reward of 1.
    assert last.tolist() == [0.5, 1, 0.5, 2]
    # First step: delta = 2 + (1/4) 2 - 1, and A = delta + 0.5 (1/4) (-1 + 1 + 0 + 2) = 1.75, locally and globally.
    assert first.tolist() == [2.75]
    assert value_targets(rewards, PARENTS, values, None, Settings(global_weight=0))[1].tolist() == [0, 1, 0, 3]
    assert value_targets(rewards, PARENTS, values, None, Settings(global_weight=1))[1].tolist() == [1, 1, 1, 1]
    # Cut after the first step, it is bootstrapped: 2 + (1/4) 2.
    assert value_targets(rewards[:1], PARENTS[:1], values[:1], values[1], Settings())[0].tolist() == [2.5]


@given(
    seed=st.integers(0, 10**6),
    steps=st.integers(1, 4),
    is_cut=st.booleans(),
    settings=st.builds(
        Settings,
        gamma=st.floats(0.5, 1),
        gae_lambda=st.floats(0, 1),
        global_weight=st.floats(0, 1),
        mapping=st.sampled_from(["sum", "mean"]),
        normalise_mapping=st.booleans(),
    ),
)
def test_advantages_agree_with_dense_matrices(seed, steps, is_cut, settings):
    rng, parents, sizes = np.random.default_rng(seed), [], [3]
    for _ in range(steps):
        parents.append(np.repeat(np.arange(sizes[-1]), rng.integers(1, 5, sizes[-1])))
        sizes.append(len(parents[-1]))
    rewards, values = [rng.normal(size=n) for n in sizes[:-1]], [rng.normal(size=n) for n in sizes]
    values[-1] *= is_cut
    matrices = [(parent == np.arange(n)[:, None]).astype(float) for parent, n in zip(parents, sizes)]
    if settings.mapping == "mean":
        matrices = [matrix / matrix.sum(axis=1, keepdims=True) for matrix in matrices]
    if settings.normalise_mapping:
        matrices = [matrix * matrix.shape[0] / matrix.shape[1] for matrix in matrices]

    targets = value_targets(rewards, parents, values[:-1], values[-1] if is_cut else None, settings)
    gamma, global_weight = settings.gamma, settings.global_weight
    for t in range(steps):
        local, mean, chain = values[t].copy(), values[t].mean(), np.eye(sizes[t])
        for k in range(t, steps):
            weight = (gamma * settings.gae_lambda) ** (k - t)
            local += weight * chain @ (rewards[k] + gamma * matrices[k] @ values[k + 1] - values[k])
            mean += weight * (rewards[k].mean() + gamma * values[k + 1].mean() - values[k].mean())
            chain = chain @ matrices[k]
        assert np.allclose(targets[t], (1 - global_weight) * local + global_weight * mean)


# The online network would mark the first and the last of three new elements; the target network disagrees.
ONLINE, TARGET = np.array([[0.0, 1], [2, 0], [0, 3]]), np.array([[9.0, 2], [4, 9], [9, 6]])


@pytest.mark.parametrize(
    ("method", "rewards", "parent", "expected"),
    [
        ("asmr++", [1, 10], [0, 0, 1], [(1 + 5.5) / 2 + 2 / 3 * (3 + 4) / 2, (10 + 5.5) / 2 + 2 / 3 * 5]),
        ("asmr", [1, 10], [0, 0, 1], [1 + 0.99 * 3, 10 + 0.99 * 6]),
        ("vdgn", [1], [0], [1 + 2 + 4 + 6]),
        ("single-agent", [1], [0], [1 + 6]),
        ("sweep", [1], [0], [1 + 2]),
    ],
)
def test_worked_td_target(method, rewards, parent, expected):
    seen = slice(1 if method == "sweep" else 3)
    settings = resolve({"method": method, "backbone": "dqn"})
    assert td_target(np.array(rewards), np.array(parent), ONLINE[seen], TARGET[seen], settings) == pytest.approx(
        expected
    )


@pytest.mark.parametrize("hops", [0, 1, 3])
def test_neighbourhood_sums_agree_with_matrix_powers(hops):
    neighbours = get_task("laplace").problem("training", 0).mesh.neighbours
    count = len(neighbours)
    adjacent = (neighbours[:, :, None] == np.arange(count)).any(axis=1) + np.eye(count)
    values, seeds = np.random.default_rng(0).normal(size=count), np.array([5, 0, 9])
    assert np.allclose(
        neighbourhood_sums(values, neighbours, seeds, hops),
        (np.linalg.matrix_power(adjacent, hops) > 0)[seeds] @ values,
    )
