"""Gymnasium spaces for values whose size changes in every step. A batch of them is a 1-D array of objects."""

from collections.abc import Iterable, Iterator
from typing import Any

import gymnasium
import numpy as np
from gymnasium.vector import utils

from asmr.envs.observation import Observation
from asmr.errors import InputError


def object_array(items: Iterable) -> np.ndarray:
    """Return the items as a 1-D array of objects, even if they are arrays of one shape."""
    return np.fromiter(items, dtype=object)


class _VariableSizeSpace(gymnasium.Space):
    """Stands for values that Gymnasium must pass on whole, without stacking or flattening them."""

    def __eq__(self, other: object) -> bool:
        return type(other) is type(self) and repr(other) == repr(self)

    def __repr__(self) -> str:
        return f"{type(self).__name__}()"


class GraphSpace(_VariableSizeSpace):
    """Contains the observations with `features` numbers on each node."""

    def __init__(self, features: int) -> None:
        super().__init__()
        self.features = features

    def __repr__(self) -> str:
        return f"GraphSpace({self.features})"

    def contains(self, x: Any) -> bool:
        return isinstance(x, Observation) and x.nodes.shape[1] == self.features

    def sample(self, mask: Any = None, probability: Any = None) -> Observation:
        """Return the graph of a single triangle with random features."""
        nodes = self.np_random.normal(size=(1, self.features)).astype(np.float32)
        return Observation(nodes, np.full((1, 3), -1, np.int32), np.zeros((1, 3), np.float32))


class _SampledAction(np.ndarray):
    """An action from `ActionSpace.sample`. It suits any mesh: Gymnasium's checker draws one, resets, and then acts."""


class ActionSpace(_VariableSizeSpace):
    """Contains actions with a row for each agent.

    Attributes:
        n_agents: The agents that act next. The environment keeps it up to date.
    """

    n_agents = 1

    def sample(self, mask: Any = None, probability: Any = None) -> np.ndarray:
        """Return a random action for the agents that act next."""
        if mask is not None or probability is not None:
            raise InputError("the swarm's actions are sampled without a mask or probabilities")
        return self._draw().view(_SampledAction)

    def fitted(self, action: Any) -> np.ndarray:
        """Return the action as an array for the agents that act next, or raise an `InputError` if it is not one."""
        if isinstance(action, _SampledAction):
            return np.resize(np.asarray(action), self._action_shape)
        if np.shape(action) != self._action_shape:
            raise InputError(f"the action must have the shape {self._action_shape}, not {np.shape(action)}")
        return np.asarray(action)

    @property
    def _action_shape(self) -> tuple[int, ...]:
        raise NotImplementedError

    def _draw(self) -> np.ndarray:
        raise NotImplementedError


class MarkSpace(ActionSpace):
    """Contains the actions that mark elements: true (split) or false (keep) for each, shape (n_cells,)."""

    def contains(self, x: Any) -> bool:
        return isinstance(x, np.ndarray) and x.ndim == 1 and bool(np.isin(x, (0, 1)).all())

    @property
    def _action_shape(self) -> tuple[int, ...]:
        return (self.n_agents,)

    def _draw(self) -> np.ndarray:
        return self.np_random.random(self._action_shape) < 0.5


class ChoiceSpace(MarkSpace):
    """Contains the actions of Single Agent, of which a random one marks exactly one element."""

    def _draw(self) -> np.ndarray:
        return np.arange(self.n_agents) == self.np_random.integers(self.n_agents)


class SizeSpace(ActionSpace):
    """Contains the actions that choose each element's size and anisotropy (see `SizingStep`), shape (n_cells, 2)."""

    def contains(self, x: Any) -> bool:
        return isinstance(x, np.ndarray) and x.shape[1:] == (2,) and bool(np.isfinite(x).all())

    @property
    def _action_shape(self) -> tuple[int, ...]:
        return self.n_agents, 2

    def _draw(self) -> np.ndarray:
        return self.np_random.normal(size=self._action_shape).astype(np.float32)


# Teach Gymnasium's vector environments to batch these spaces.
@utils.batch_space.register(_VariableSizeSpace)
def _batch_space(space: _VariableSizeSpace, n: int = 1) -> _VariableSizeSpace:
    return space


@utils.create_empty_array.register(_VariableSizeSpace)
def _create_empty_array(space: _VariableSizeSpace, n: int = 1, fn: Any = None) -> np.ndarray:
    return np.empty(n, dtype=object)


@utils.concatenate.register(_VariableSizeSpace)
def _concatenate(space: _VariableSizeSpace, items: Iterable, out: Any) -> np.ndarray:
    return object_array(items)


@utils.iterate.register(_VariableSizeSpace)
def _iterate(space: _VariableSizeSpace, items: Iterable) -> Iterator:
    return iter(items)
