"""Rewards. Each takes a step's outcome, and gives one reward for each element or a single one for the mesh."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

LIMIT_PENALTY = 1000.0
_EPSILON = 1e-12


@dataclass(frozen=True)
class Outcome:
    before: np.ndarray  # (N,): the normalised error of each element
    after: np.ndarray  # (M,)
    parent: np.ndarray  # (M,), sorted
    volumes: np.ndarray  # (N,)
    parameter: float  # the element penalty alpha, or Sweep's budget
    is_last: bool = False

    @property
    def added(self) -> np.ndarray:
        return np.bincount(self.parent) - 1

    @property
    def left(self) -> np.ndarray:
        """(N,): the sum of each element's children's errors."""
        return np.bincount(self.parent, self.after)


def maximum(step: Outcome) -> np.ndarray:
    """ASMR++: the drop in an element's largest error, less the price of the elements that it added."""
    first_child = np.searchsorted(step.parent, np.arange(len(step.before)))
    return step.before - np.maximum.reduceat(step.after, first_child) - step.parameter * step.added


def integrated(step: Outcome) -> np.ndarray:
    return step.before - step.left - step.parameter * step.added


def volume_scaled(step: Outcome) -> np.ndarray:
    """ASMR: the drop in an element's integrated error, over its volume."""
    return (step.before - step.left) / step.volumes - step.parameter * step.added


def squared(step: Outcome) -> np.ndarray:
    """The final objective itself, in units of one element: the elements added, and at the end the squared error left.

    Rewarding each drop in error has the same optimum, but adds huge terms that cancel, and that a critic must predict.
    """
    return -step.added - (step.left / step.parameter if step.is_last else 0.0)


def vdgn(step: Outcome) -> np.ndarray:
    before, after = (np.log(np.linalg.norm(errors) + _EPSILON) for errors in (step.before, step.after))
    return np.array([before - after - step.parameter * step.added.sum()])


def single_agent(step: Outcome) -> np.ndarray:
    """The errors come normalised by the norm of the initial ones."""
    return np.array([np.linalg.norm(step.before) - np.linalg.norm(step.after)])


def sweep(step: Outcome) -> np.ndarray:
    spent = np.array([len(step.before), len(step.after)]) / step.parameter
    if spent[1] >= 1:
        return np.zeros(1)  # the barrier is infinite here; the penalty for passing the limit stands in for it
    barrier = np.sqrt(spent) / (1 - spent)
    drop = max(0.0, step.before.sum() - step.after.sum())
    return np.array([np.log(drop + _EPSILON) - np.log(_EPSILON) - 25 * (barrier[1] - barrier[0])])


@dataclass(frozen=True)
class Reward:
    function: Callable[[Outcome], np.ndarray]
    error: str  # the field of `Errors` that it reads
    scale: Callable[..., np.ndarray] = np.sum  # of the initial mesh's errors, which normalises all errors
    is_local: bool = True


REWARDS = {
    "max": Reward(maximum, "maximum", np.max),
    "sum": Reward(integrated, "absolute"),
    "scaled-sum": Reward(volume_scaled, "absolute"),
    "squared": Reward(squared, "squared"),
    "vdgn": Reward(vdgn, "absolute", is_local=False),
    "single-agent": Reward(single_agent, "absolute", np.linalg.norm, is_local=False),
    "sweep": Reward(sweep, "absolute", is_local=False),
}
