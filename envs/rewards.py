"""The rewards, by the values of the setting `reward`.

A local reward returns one number for each element that acted, and a global reward a single number for the mesh. In the
formulas, err(K) is the normalised error of element K before the step, and err(C) that of a child C after it. An element
that is not split is its own only child. added(K) is the number of K's children less one, and alpha is the element
penalty: the cost of adding one element.

`REWARDS`, at the end, gives the function for each value of the setting `reward`: "max" is `maximum`, "sum" is
`integrated`, "scaled-sum" is `volume_scaled`, and "shares" is `contribution`. A user's reward is a
function of a `Transition` like these, and `reward_for` finds either kind.
"""

from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import partial
from typing import Any, ClassVar

import numpy as np

from asmr import plugins
from asmr.envs.errors import ElementErrors, ErrorTracker
from asmr.envs.oracles import MIN_ERROR_SCALE, ContributionOracle, ErrorOracle, ReferenceOracle
from asmr.envs.reference import cached_reference
from asmr.envs.settings import EnvSettings
from asmr.envs.tasks.task import Range, Task
from asmr.errors import InputError
from asmr.estimators.element_penalty import growth_exponent, pilot_element_penalty
from asmr.estimators.mesh_solution import MeshSolution
from asmr.fem.problem.problem import Problem
from asmr.meshes.transfer.overlap import Overlap, sum_onto_old_cells

LIMIT_PENALTY = 1000.0  # the paper's penalty for passing the element limit, which the agents share evenly

# On a uniform mesh of this many elements `weighted_maximum` equals `maximum`, so that alpha keeps its scale.
_UNIT_WEIGHT_COUNT = 1000
_LOG_EPSILON = 1e-12  # keeps the logarithm of an error finite
_SWEEP_BARRIER_WEIGHT = 25  # as in the authors' implementation of this baseline
# However few elements the settings ask for, the range of alpha aims at these multiples of the initial mesh's at least.
_MIN_GROWTH_COARSEST = 1.2
_MIN_GROWTH_FINEST = 4
_NEGLIGIBLE_COST = 1e-3  # in elements; the critic need not tell smaller errors apart


@dataclass(frozen=True)
class Transition:
    """Holds what a reward may know of one step.

    Attributes:
        errors_before: The normalised error of each element that acted, shape (n_old_cells,).
        errors_after: The same for the new mesh, shape (n_new_cells,).
        parent: Each new element's parent, ascending, shape (n_new_cells,). After remeshing, an `Overlap`.
        volumes: The volumes of the elements that acted, shape (n_old_cells,).
        alpha: The element penalty; for Sweep the element budget, and for Single Agent the number of steps.
        is_last: Whether the episode ends with this step.
    """

    errors_before: np.ndarray
    errors_after: np.ndarray
    parent: Any
    volumes: np.ndarray
    alpha: float
    is_last: bool = False

    def phi(self, values: np.ndarray) -> np.ndarray:
        """Sum values of the new elements onto the old ones, from shape (n_new_cells,) to (n_old_cells,)."""
        if np.shape(values) != self.errors_after.shape:
            raise InputError(
                f"phi takes one value for each of {len(self.errors_after)} new elements, not {np.shape(values)}"
            )
        return sum_onto_old_cells(np.asarray(values), self.parent)

    @property
    def added(self) -> np.ndarray:
        """Return how many elements each old element added, shape (n_old_cells,). Remeshing gives fractions."""
        return self.phi(np.ones(len(self.errors_after))) - 1

    @property
    def child_error_sums(self) -> np.ndarray:
        """Return the sum of each old element's children's errors, shape (n_old_cells,)."""
        return self.phi(self.errors_after)

    @property
    def child_error_maxima(self) -> np.ndarray:
        """Return the largest of each old element's children's errors, shape (n_old_cells,)."""
        if isinstance(self.parent, Overlap):
            raise InputError("after remeshing an element has no children to take the maximum of")
        first_child = np.searchsorted(self.parent, np.arange(len(self.errors_before)))
        return np.maximum.reduceat(self.errors_after, first_child)


def maximum(step: Transition) -> np.ndarray:
    """Reward the drop in an element's largest pointwise error. This is ASMR++'s reward in the paper.

    r(K) = err(K) - max_C err(C) - alpha * added(K)
    """
    return step.errors_before - step.child_error_maxima - step.alpha * step.added


def weighted_maximum(step: Transition) -> np.ndarray:
    """Reward the drop in an element's largest error, weighted by the root of its volume. This departs from the paper.

        r(K) = sqrt(1000 * volume(K) / volume(domain)) * (err(K) - max_C err(C)) - alpha * added(K)

    The paper's reward pays as much for a drop on a tiny element as on a large one, though the tiny one hardly counts in
    the squared error that meshes are judged by. The largest error times sqrt(volume) bounds the element's L2 error.
    """
    drop = step.errors_before - step.child_error_maxima
    weights = np.sqrt(_UNIT_WEIGHT_COUNT * step.volumes / step.volumes.sum())
    return weights * drop - step.alpha * step.added


def integrated(step: Transition) -> np.ndarray:
    """Reward the drop in an element's integrated absolute error, as in the paper's ablation of rewards.

    r(K) = err(K) - sum_C err(C) - alpha * added(K)
    """
    return step.errors_before - step.child_error_sums - step.alpha * step.added


def volume_scaled(step: Transition) -> np.ndarray:
    """Reward the drop in integrated absolute error per volume. This is ASMR's reward (Freymuth et al., NeurIPS 2023).

    r(K) = (err(K) - sum_C err(C)) / volume(K) - alpha * added(K)
    """
    return (step.errors_before - step.child_error_sums) / step.volumes - step.alpha * step.added


def squared(step: Transition) -> np.ndarray:
    """Charge for each added element, and at the end for the integrated squared error that is left. Not in the paper.

        r(K) = -added(K), and in the last step also -sum_C err(C) / alpha

    The rewards of an episode add up to minus the objective, elements added + squared error / alpha. Rewarding each drop
    in error has the same optimum, but adds huge terms that cancel, and that a critic would have to predict.
    """
    error_cost = step.child_error_sums / step.alpha if step.is_last else 0.0
    return -step.added - error_cost


def contribution(step: Transition) -> np.ndarray:
    """Charge at the end for the new elements in an agent's place, and for the error they cause. Not in the paper.

        r(K) = -sum_C overlap(K, C) * (1 + err(C) / alpha) in the last step, and 0 before

    It serves remeshing, where overlap(K, C) is the fraction of the new element C that lies in K. err(C) is C's
    contribution to the squared error of the whole domain, and alpha is set by `ContributionOracle`.
    """
    if not step.is_last:
        return np.zeros(len(step.errors_before))
    costs = 1 + step.errors_after / step.alpha
    return -step.phi(costs)


def vdgn(step: Transition) -> np.ndarray:
    """Reward the whole mesh for the drop in its log error, as VDGN does (Yang et al., 2023b).

    r = log ||err before|| - log ||err after|| - alpha * sum_K added(K)
    """
    log_before = np.log(np.linalg.norm(step.errors_before) + _LOG_EPSILON)
    log_after = np.log(np.linalg.norm(step.errors_after) + _LOG_EPSILON)
    return np.array([log_before - log_after - step.alpha * step.added.sum()])


def single_agent(step: Transition) -> np.ndarray:
    """Reward the whole mesh for the drop in its error's norm, as the Single Agent baseline does (Yang et al., 2023a).

    r = ||err before|| - ||err after||, where the errors are normalised so that the initial mesh's have the norm 1
    """
    return np.array([np.linalg.norm(step.errors_before) - np.linalg.norm(step.errors_after)])


def sweep(step: Transition) -> np.ndarray:
    """Reward the log of the drop in total error, less a barrier at the element budget (Foucart et al., 2023).

    r = log(drop + eps) - log(eps) - 25 * (B(p after) - B(p before))
    B(p) = sqrt(p) / (1 - p), where p is the fraction of the budget in use
    """
    budget_used = np.array([len(step.errors_before), len(step.errors_after)]) / step.alpha
    if budget_used[1] >= 1:
        return np.zeros(1)  # the barrier is infinite here; the penalty for passing the limit stands in for it
    barrier_before, barrier_after = np.sqrt(budget_used) / (1 - budget_used)
    drop = max(0.0, step.errors_before.sum() - step.errors_after.sum())
    gain = np.log(drop + _LOG_EPSILON) - np.log(_LOG_EPSILON)
    return np.array([gain - _SWEEP_BARRIER_WEIGHT * (barrier_after - barrier_before)])


@dataclass(frozen=True)
class Reward:
    """Joins a reward formula with the errors that it reads and the critic that predicts its returns.

    Attributes:
        function: The formula.
        error_measure: The error that it reads, as an attribute of the measured errors: squared, absolute or maximum.
            A subclass that makes its own oracle reads neither this nor `normaliser`.
        normaliser: Reduces the initial mesh's element errors to the number that all errors are divided by.
        is_local: Whether each element gets a reward of its own.
        critic: The critic's name in `models.critics`.
    """

    function: Callable[[Transition], np.ndarray]
    error_measure: str
    normaliser: Callable[..., np.ndarray] = np.sum
    is_local: bool = True
    critic: str = "plain"

    # Whether alpha is the squared error that one element is worth, so that error indicators can be compared with it.
    alpha_in_error_units: ClassVar[bool] = False
    needs_reference: ClassVar[bool] = True

    def oracle(self, task: Task, start: MeshSolution) -> ErrorOracle:
        """Return the error oracle for a problem, given on its initial mesh.

        Each component of the solution is normalised on its own, and the equation then combines the components.
        """
        reference = cached_reference(task, start.problem)
        initial = ErrorTracker(reference).errors(start)
        scales = self.normaliser(getattr(initial, self.error_measure), axis=0) + MIN_ERROR_SCALE
        if task.error_scale:
            scales = np.full_like(scales, 1 / task.error_scale)
        combine_components = start.problem.equation.combine

        def normalise(errors: ElementErrors) -> np.ndarray:
            return combine_components(getattr(errors, self.error_measure) / scales)

        total = np.max if self.error_measure == "maximum" else np.sum
        return ReferenceOracle(reference, initial, normalise, total)

    def penalty_range(self, settings: EnvSettings, task: Task, problem: Problem) -> Range | None:
        """Return the lowest and the highest alpha to train with, or None to use the task's range."""
        return None

    def privileged(self, errors: np.ndarray, parameter: float) -> np.ndarray | None:
        """Return what the critic, but not the policy, sees of the true errors: shape (n_cells,), or None."""
        return None


class SquaredErrorReward(Reward):
    """Measures the squared error relative to the solution's size, so that alpha means the same in every problem."""

    alpha_in_error_units = True

    def oracle(self, task: Task, start: MeshSolution) -> ErrorOracle:
        reference = cached_reference(task, start.problem)
        initial = ErrorTracker(reference).errors(start)
        # The components are weighed by their initial errors, as in the evaluation metric. But a policy cannot see those
        # errors, so a common factor makes the result relative to the solution's size, which it can see.
        initial_totals = initial.squared.sum(axis=0) + MIN_ERROR_SCALE
        mean_relative_error = (initial_totals / reference.variance_integrals()).mean()
        scales = initial_totals / mean_relative_error

        def normalise(errors: ElementErrors) -> np.ndarray:
            return (errors.squared / scales).mean(axis=1)  # a plain mean, so that the elements' errors still add up

        return ReferenceOracle(reference, initial, normalise)

    def penalty_range(self, settings: EnvSettings, task: Task, problem: Problem) -> Range:
        """Return the penalties that should lead to `elements_max` and to `elements_min` elements."""
        most_elements = max(settings.elements_max, _MIN_GROWTH_FINEST * len(problem.mesh))
        fewest_elements = max(settings.elements_min, _MIN_GROWTH_COARSEST * len(problem.mesh))
        lowest = pilot_element_penalty(problem, most_elements, task.steps_for(problem))
        highest = lowest * (most_elements / fewest_elements) ** growth_exponent(problem)
        return lowest, highest

    def privileged(self, errors: np.ndarray, parameter: float) -> np.ndarray:
        """Return the log of what each element's error would cost if the episode ended now."""
        return np.log(_NEGLIGIBLE_COST + errors / parameter).astype(np.float32)


class ContributionReward(Reward):
    """Measures each element's contribution to the squared error, without a reference solution."""

    needs_reference = False

    def oracle(self, task: Task, start: MeshSolution) -> ErrorOracle:
        return ContributionOracle(start)


REWARDS = {
    "max": Reward(maximum, "maximum", np.max),
    "weighted-max": Reward(weighted_maximum, "maximum", np.max),
    "sum": Reward(integrated, "absolute"),
    "scaled-sum": Reward(volume_scaled, "absolute"),
    "squared": SquaredErrorReward(squared, "squared", critic="log cost"),
    "shares": ContributionReward(contribution, "squared", critic="count scaled"),
    "vdgn": Reward(vdgn, "absolute", is_local=False, critic="mesh sum"),
    "single-agent": Reward(single_agent, "absolute", np.linalg.norm, is_local=False, critic="mesh mean"),
    "sweep": Reward(sweep, "absolute", is_local=False, critic="mesh mean"),
}

# By method: the built-in reward whose errors, critic and range of alpha a user's reward gets.
_TEMPLATES = {
    "asmr++": "sum",
    "asmr": "scaled-sum",
    "vdgn": "vdgn",
    "single-agent": "single-agent",
    "sweep": "sweep",
    "adapt": "shares",
}


def reward_for(settings: EnvSettings) -> Reward:
    """Return the run's reward. A user's is imported only when it is called, so its trained policy needs no import."""
    if not plugins.is_plugin(settings.reward):
        return REWARDS[settings.reward]
    template = REWARDS[_TEMPLATES[settings.method]]
    return replace(
        template,
        function=partial(_user_rewards, settings.reward, template.is_local),
        error_measure=settings.reward_errors,
        normaliser=np.max if settings.reward_errors == "maximum" else template.normaliser,
    )


def _user_rewards(name: str, is_local: bool, step: Transition) -> np.ndarray:
    arrays: dict[str, Any] = {
        key: plugins.read_only(value) for key, value in vars(step).items() if isinstance(value, np.ndarray)
    }
    result = plugins.load_function(name, "reward")(replace(step, **arrays))
    rewards = np.atleast_1d(plugins.checked_numbers(result, f"the reward {name}"))
    n_agents = len(step.errors_before) if is_local else 1
    if rewards.shape != (n_agents,):
        wanted = f"each of the {n_agents} elements that acted" if is_local else "the mesh, under this method"
        raise InputError(f"the reward {name} must give one number for {wanted}, not the shape {np.shape(result)}")
    return rewards
