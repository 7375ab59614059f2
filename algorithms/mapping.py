"""The mapping phi from children to parents, and the returns and TD targets that go through it."""

from collections.abc import Sequence

import numpy as np
from numba import njit

from asmr.algorithms.settings import Settings


def phi(values: np.ndarray, parent: np.ndarray, settings: Settings) -> np.ndarray:
    """(N,): for each of N old elements, the sum or mean of its children's `values` (M,); if normalised, times N / M."""
    mapped: np.ndarray = np.bincount(parent, values)
    if settings.mapping == "mean":
        mapped = mapped / np.bincount(parent)
    return mapped * (len(mapped) / len(parent)) if settings.normalise_mapping else mapped


def value_targets(
    rewards: Sequence[np.ndarray],
    parents: Sequence[np.ndarray],
    values: Sequence[np.ndarray],
    bootstrap: np.ndarray | None,
    settings: Settings,
) -> list[np.ndarray]:
    """Each agent's lambda-return through phi, blended with the mesh's own. An advantage is a target less the value.

    `bootstrap` holds the values after the last step, or None if the episode ended there.
    """
    gamma, trace, share = settings.gamma, settings.gae_lambda, settings.global_weight
    ahead = np.zeros(len(parents[-1])) if bootstrap is None else bootstrap
    mean_ahead, targets = float(ahead.mean()), []
    for reward, parent, value in zip(rewards[::-1], parents[::-1], values[::-1]):
        local, mean = reward + gamma * phi(ahead, parent, settings), reward.mean() + gamma * mean_ahead
        targets.append((1 - share) * local + share * mean)
        ahead, mean_ahead = value + trace * (local - value), value.mean() + trace * (mean - value.mean())
    return targets[::-1]


def q_of(q: np.ndarray, marks: np.ndarray, settings: Settings) -> np.ndarray:
    """The Q-value of the action `marks`: of each element, of the chosen one, or for VDGN summed. Also for tensors."""
    if settings.acting == "single":
        return q[marks, 1]
    taken = q[:, 1] * marks + q[:, 0] * ~marks
    return taken.sum()[None] if settings.reward == "vdgn" else taken


def td_target(
    rewards: np.ndarray, parent: np.ndarray, online: np.ndarray, target: np.ndarray, settings: Settings
) -> np.ndarray:
    """Double Q-learning: the next `online` Q-values (M, 2) choose the action, and the `target` ones value it."""
    best = (
        np.arange(len(online)) == online[:, 1].argmax() if settings.acting == "single" else online[:, 1] > online[:, 0]
    )
    return rewards + settings.gamma * phi(q_of(target, best, settings), parent, settings)


@njit(cache=True)
def nearby_sums(values: np.ndarray, neighbours: np.ndarray, seeds: np.ndarray, hops: int) -> np.ndarray:
    """For each seed, the sum of `values` over the elements at most `hops` sides away."""
    sums, seen_by, queue = np.zeros(len(seeds)), np.full(len(values), -1), np.empty(len(values), np.int64)
    for number, seed in enumerate(seeds):
        queue[0], seen_by[seed], done, found = seed, number, 0, 1
        for _ in range(hops):
            ring, done = queue[done:found], found
            for element in ring:
                for other in neighbours[element]:
                    if other >= 0 and seen_by[other] != number:
                        queue[found], seen_by[other] = other, number
                        found += 1
        for element in queue[:found]:
            sums[number] += values[element]
    return sums
