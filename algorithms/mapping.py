"""The agent mapping phi, and the returns and TD targets that go through it.

An agent's element may split, so the agents of step t + 1 are not those of step t. ASMR++ (Freymuth et al.) credits
each agent with the future of its children. The matrix phi, shape (n_old, n_new), takes any quantity of the new agents
to the old ones, and stands wherever textbook RL uses a quantity of the next step.
"""

from collections.abc import Sequence
from functools import partial
from typing import Any

import numpy as np
import torch
from numba import njit

from asmr import plugins
from asmr.algorithms.settings import Settings
from asmr.errors import InputError
from asmr.meshes.transfer.overlap import Overlap, sum_onto_old_cells
from asmr.models.critics import critic_for
from asmr.models.distributions import distribution_for

_MIN_CHILDREN = 1e-300  # an old element that no new one overlaps gets the mean 0, not 0 / 0


def mean_onto_old_cells(values: np.ndarray, parent: np.ndarray | Overlap) -> np.ndarray:
    n_children = sum_onto_old_cells(np.ones(len(values)), parent)
    return sum_onto_old_cells(values, parent) / np.maximum(n_children, _MIN_CHILDREN)


# By the setting `mapping`. A user's function takes the same arguments.
_MAPPINGS = {"sum": sum_onto_old_cells, "mean": mean_onto_old_cells}


def _user_mapping(name: str, values: np.ndarray, parent: np.ndarray | Overlap) -> np.ndarray:
    if isinstance(parent, Overlap):
        n_old = parent.old_count
    else:
        n_old, parent = int(parent[-1]) + 1, plugins.read_only(parent)
    result = plugins.load_function(name, "mapping")(plugins.read_only(values), parent)
    mapped = plugins.checked_numbers(result, f"the mapping {name}")
    if mapped.shape != (n_old,):
        raise InputError(
            f"the mapping {name} must give one number for each of {n_old} old elements, not {mapped.shape}"
        )
    return mapped


def phi(values: np.ndarray, parent: np.ndarray | Overlap, settings: Settings) -> np.ndarray:
    """Apply the agent mapping: give each old element the sum, the mean or a user's function of its children's values.

    With `normalise_mapping` the result is scaled by n_old / n_new, so that returns do not grow with the mesh.

    Args:
        values: Shape (n_new,).
        parent: The old element of each new one, shape (n_new,). After remeshing it is an `Overlap`, and a new element
            is the child of each old one by the fraction that lies in it.
        settings: They give `mapping` and `normalise_mapping`.

    Returns:
        Shape (n_old,).
    """
    mapping = _MAPPINGS.get(settings.mapping) or partial(_user_mapping, settings.mapping)
    mapped = mapping(values, parent)
    if settings.normalise_mapping:
        mapped = mapped * (len(mapped) / len(parent))
    return mapped


def value_targets(
    rewards: Sequence[np.ndarray],
    parents: Sequence[np.ndarray | Overlap],
    values: Sequence[np.ndarray],
    bootstrap: np.ndarray | None,
    settings: Settings,
) -> list[np.ndarray]:
    """Compute each agent's lambda-return by generalised advantage estimation (GAE; Schulman et al., 2016), through phi:

        delta_t = r_t + gamma phi_t V_{t+1} - V_t
        A_t = delta_t + gamma lambda phi_t A_{t+1}

    A user's phi need not be linear. It gets the form that this is equal to for a linear one:

        A_t = r_t + gamma phi_t(V_{t+1} + lambda A_{t+1}) - V_t

    The local return is V_t + A_t. The mesh's return comes from ordinary GAE on the means of r and V over the agents.
    The target is their average, with `global_weight` on the mesh's. An advantage is a target less the value.

    Args:
        rewards: r_t for each step, shape (n_agents_t,).
        parents: For each step, the `parent` of `phi`.
        values: V_t before each step, shape (n_agents_t,).
        bootstrap: The values after the last step, or None if the episode ended there.
        settings: They give gamma, lambda, `global_weight` and the mapping.

    Returns:
        The targets of each step, shape (n_agents_t,).
    """
    decay = settings.gamma * settings.gae_lambda
    next_values = np.zeros(len(parents[-1])) if bootstrap is None else bootstrap
    advantages = np.zeros(len(next_values))
    mesh_advantage = 0.0
    targets = []
    for reward, parent, value in zip(rewards[::-1], parents[::-1], values[::-1]):
        if settings.mapping in _MAPPINGS:
            delta = reward + settings.gamma * phi(next_values, parent, settings) - value
            advantages = delta + decay * phi(advantages, parent, settings)
        else:
            next_returns = next_values + settings.gae_lambda * advantages
            advantages = reward + settings.gamma * phi(next_returns, parent, settings) - value
        mesh_delta = reward.mean() + settings.gamma * next_values.mean() - value.mean()
        mesh_advantage = mesh_delta + decay * mesh_advantage
        local_return = value + advantages
        mesh_return = value.mean() + mesh_advantage
        targets.append((1 - settings.global_weight) * local_return + settings.global_weight * mesh_return)
        next_values = value
    return targets[::-1]


def td_target(
    rewards: np.ndarray, parent: np.ndarray, online_q: np.ndarray, target_q: np.ndarray, settings: Settings
) -> np.ndarray:
    """Compute the target of double DQN (van Hasselt et al., 2016), through phi:

        y = r + gamma phi Q_target(s', argmax_a Q_online(s', a))

    Both r and Q are first blended with their means over the mesh.

    Args:
        rewards: Shape (n_old,), or (1,) if the reward is one number for the mesh. The result has this shape.
        parent: As for `phi`.
        online_q: The online network's Q-values after the step, shape (n_new, 2).
        target_q: The target network's, shape (n_new, 2).
        settings: They give gamma, `global_weight` and the mapping.
    """
    greedy_marks = distribution_for(settings).mode(torch.as_tensor(online_q)).numpy()
    next_values = action_values(target_q, greedy_marks, settings)
    return blend_with_mean(rewards, settings) + settings.gamma * phi(next_values, parent, settings)


def action_values(q_values: Any, marks: Any, settings: Settings) -> Any:
    """Return Q(s, marks) from one mesh's Q-values, shape (n_elements, 2). For arrays and for tensors.

    Returns:
        Shape (n_elements,), or (1,) if the reward is one number for the mesh.
    """
    q_taken = distribution_for(settings).q_taken(q_values, marks)
    return blend_with_mean(critic_for(settings).pooled_q(q_taken), settings)


def blend_with_mean(values: Any, settings: Settings) -> Any:
    """Average each agent's value with the mean over its mesh, which gets `global_weight`. For arrays and tensors."""
    return (1 - settings.global_weight) * values + settings.global_weight * values.mean()


@njit(cache=True)
def neighbourhood_sums(values: np.ndarray, neighbours: np.ndarray, centres: np.ndarray, hops: int) -> np.ndarray:
    """Sum the values of the elements within `hops` facets of each centre, by breadth-first search.

    Args:
        values: Shape (n_elements,).
        neighbours: The element across each facet, or -1; shape (n_elements, dim + 1).
        centres: Element numbers, shape (n_centres,). The result has this shape.
        hops: With 0, each sum is the centre's value alone.
    """
    sums = np.zeros(len(centres))
    last_visitor = np.full(len(values), -1)  # the search that last reached each element, so none needs a reset
    queue = np.empty(len(values), np.int64)
    for search, centre in enumerate(centres):
        queue[0] = centre
        last_visitor[centre] = search
        n_expanded, n_found = 0, 1
        for _ in range(hops):
            frontier = queue[n_expanded:n_found]
            n_expanded = n_found
            for element in frontier:
                for neighbour in neighbours[element]:
                    if neighbour >= 0 and last_visitor[neighbour] != search:
                        last_visitor[neighbour] = search
                        queue[n_found] = neighbour
                        n_found += 1
        for element in queue[:n_found]:
            sums[search] += values[element]
    return sums
