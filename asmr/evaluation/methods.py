"""The methods that an evaluation of `refine` compares: policies, and classical markers as baselines.

Each method has one resolution parameter, which traces out its Pareto curve. It is the element penalty for the residual
marker and most policies, the threshold theta for the oracles and Zienkiewicz-Zhu, and the number of steps for uniform
refinement.
"""

from dataclasses import dataclass, replace

import numpy as np

from asmr.adaptivity.marking import Marker, OracleMarker, ResidualMarker, UniformMarker, ZienkiewiczZhuMarker
from asmr.adaptivity.policy import Policy, PolicyMarker
from asmr.envs.errors import ErrorTracker
from asmr.envs.reference import Reference
from asmr.envs.tasks.task import DEFAULT_RANGES, Task
from asmr.estimators.element_penalty import growth_exponent, pilot_element_penalty
from asmr.evaluation.curves import COUNTS
from asmr.fem.problem.problem import Problem

TUNING_PROBLEMS = 5  # the validation problems on which parameters are chosen
DEFAULT_POINTS = 10  # the parameters that a curve starts with
DEFAULT_ZZ_UNIFORM_STEPS = 2
_ORACLES = ("oracle", "max-oracle")

_MAX_INITIAL_ELEMENTS = 400  # for larger initial meshes, the counts of the comparison are doubled
_MAX_COUNT_GAP = 2.2  # between neighbouring points: interpolating across more would misjudge a curve that bends

# Curves over the element penalty extend beyond the counts of the comparison, for the plots and the bootstrap.
_PENALTY_MARGIN_BELOW, _PENALTY_MARGIN_ABOVE = 0.44, 1.27
_MIN_GROWTH = 1.5  # they need not come nearer to the initial mesh's count than this factor
_COARSEST_AIM = 0.75  # of the lowest count that they should cover, since the aim is rough
_COUNT_FACTOR = 1.4  # by which one more penalty should extend them

_THETA_MARGIN_ABOVE = 1.05  # curves over theta extend just beyond the highest count
_ORACLE_THETA_FACTOR, _ZZ_THETA_FACTOR = 0.75, 0.4  # from one theta to the next finer one
_UNIFORM_MARGIN_ABOVE = 1.3  # uniform refinement goes on until it passes the highest count by this factor


@dataclass(frozen=True)
class RefinementMethod:
    """A marker, with the values of its resolution parameter that are to be run.

    Attributes:
        name: The method's name in the results.
        marker_name: The name of a baseline, or "policy".
        parameters: The values to run, coarsest mesh first.
        count_range: The element counts that the curve should cover. With None, no parameters are added.
        parameter_factor: Multiplies a parameter to give the next finer mesh, where the curve must be extended.
        policy: The policy, or None for a baseline.
        zz_uniform_steps: The uniform refinements before the Zienkiewicz-Zhu marker starts.
    """

    name: str
    marker_name: str
    parameters: tuple[float, ...]
    count_range: tuple[float, float] | None = None
    parameter_factor: float = 1
    policy: Policy | None = None
    zz_uniform_steps: int = DEFAULT_ZZ_UNIFORM_STEPS

    def marker(self, parameter: float, reference: Reference) -> Marker:
        """Build the marker for one run. Only the oracles see the reference solution."""
        if self.policy is not None:
            return PolicyMarker(self.policy, parameter)
        if self.marker_name in _ORACLES:
            return OracleMarker(parameter, ErrorTracker(reference), uses_maximum=self.marker_name == "max-oracle")
        if self.marker_name == "zz":
            return ZienkiewiczZhuMarker(parameter, self.zz_uniform_steps)
        if self.marker_name == "residual":
            return ResidualMarker(parameter)
        return UniformMarker()

    def steps(self, parameter: float, task: Task, problem: Problem) -> int:
        """Return the number of refinement steps of one run."""
        task_steps = task.steps_for(problem)
        if self.policy is not None:
            return self.policy.action_mode.episode_length(parameter, task_steps)
        if self.marker_name == "uniform":
            return min(int(parameter), task_steps)
        return task_steps

    def with_next_parameters(self, parameters: np.ndarray, elements: np.ndarray) -> "RefinementMethod":
        """Return this method with the parameters that its curve still lacks, which may be none.

        Args:
            parameters: Those run so far, coarsest mesh first, shape (n_parameters,).
            elements: The element counts that they gave, in ascending order.
        """
        if self.count_range is None:
            return replace(self, parameters=())
        low, high = self.count_range

        coarser, finer = elements[:-1], elements[1:]
        is_gap = (finer > _MAX_COUNT_GAP * coarser) & (finer > low) & (coarser < high)
        if self.marker_name in _ORACLES:  # they start unrefined, and their first splits gain the most
            is_gap[0] |= finer[0] > low
        geometric_midpoints = np.sqrt(parameters[1:] * parameters[:-1])
        missing = list(geometric_midpoints[is_gap])

        next_coarser = parameters.max() / self.parameter_factor
        if elements.min() > low and next_coarser < 1:
            missing.append(next_coarser)
        if elements.max() < high:
            missing.append(parameters.min() * self.parameter_factor)
        return replace(self, parameters=tuple(missing))


def tuning_problems(task: Task) -> list[Problem]:
    return [task.problem("validation", index) for index in range(TUNING_PROBLEMS)]


def comparison_counts(problems: list[Problem]) -> np.ndarray:
    """Return the element counts at which curves are compared: `COUNTS`, doubled until above the initial meshes."""
    initial_elements = np.median([len(problem.mesh) for problem in problems])
    doublings = max(0, int(np.ceil(np.log2(initial_elements / _MAX_INITIAL_ELEMENTS))))
    return np.array(COUNTS) * 2**doublings


class MethodSet:
    """Builds the methods for one task, with first parameters that are chosen on its validation problems.

    Args:
        task: The task of the evaluation.
        points: The number of parameters that each curve starts with.

    Attributes:
        problems: The validation problems.
        counts: The element counts at which the curves are compared.
    """

    def __init__(self, task: Task, points: int) -> None:
        self.task = task
        self.points = points
        self.problems = tuning_problems(task)
        self.counts = comparison_counts(self.problems)
        self._initial_elements = np.median([len(problem.mesh) for problem in self.problems])
        # One pair of an element count and its penalty, from which a power law gives the others.
        self._anchor_count = 2 * self.counts[0]
        self._anchor_penalty = np.median(
            [pilot_element_penalty(problem, self._anchor_count, task.steps_for(problem)) for problem in self.problems]
        )

    def baseline(self, name: str, zz_uniform_steps: int = DEFAULT_ZZ_UNIFORM_STEPS) -> RefinementMethod:
        """Build the baseline "uniform", "residual", "zz", "oracle" or "max-oracle"."""
        if name == "residual":
            return self._over_penalties(name, name)
        if name == "uniform":
            return self._uniform()
        return self._over_thetas(name, zz_uniform_steps)

    def policy(self, name: str, policy: Policy) -> RefinementMethod:
        """Build the method that runs a policy, under the name that it gets in the results."""
        policy.check_fits(self.problems[0])
        if policy.fixed_parameter is not None:
            return RefinementMethod(name, "policy", (policy.fixed_parameter,), policy=policy)
        if policy.alpha_in_error_units:
            return replace(self._over_penalties(name, "policy"), policy=policy)
        training_range = tuple(np.geomspace(*policy.file.span, self.points))
        return RefinementMethod(name, "policy", training_range, policy=policy)

    def _uniform(self) -> RefinementMethod:
        children = self.problems[0].mesh.children_per_split
        growth = _UNIFORM_MARGIN_ABOVE * self.counts[-1] / self._initial_elements
        n_steps = min(self.task.steps, int(np.log(growth) / np.log(children)) + 1)
        return RefinementMethod("uniform", "uniform", tuple(range(n_steps + 1)))

    def _over_thetas(self, marker_name: str, zz_uniform_steps: int) -> RefinementMethod:
        low, high = self.task.ranges.get(marker_name, DEFAULT_RANGES[marker_name])
        is_zz = marker_name == "zz"
        return RefinementMethod(
            f"zz-{zz_uniform_steps}" if is_zz and zz_uniform_steps != DEFAULT_ZZ_UNIFORM_STEPS else marker_name,
            marker_name,
            parameters=tuple(np.geomspace(high, low, self.points)),
            count_range=(self.counts[0], _THETA_MARGIN_ABOVE * self.counts[-1]),
            parameter_factor=_ZZ_THETA_FACTOR if is_zz else _ORACLE_THETA_FACTOR,
            zz_uniform_steps=zz_uniform_steps,
        )

    def _over_penalties(self, name: str, marker_name: str) -> RefinementMethod:
        """Choose element penalties for evenly spread counts, by the a priori law penalty ~ count**-exponent."""
        exponent = growth_exponent(self.problems[0])
        low = max(_PENALTY_MARGIN_BELOW * self.counts[0], _MIN_GROWTH * self._initial_elements)
        high = _PENALTY_MARGIN_ABOVE * self.counts[-1]
        wanted_counts = np.geomspace(_COARSEST_AIM * low, high, self.points)
        penalties = self._anchor_penalty * (self._anchor_count / wanted_counts) ** exponent
        return RefinementMethod(name, marker_name, tuple(penalties), (low, high), _COUNT_FACTOR**-exponent)
