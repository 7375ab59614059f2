"""The action mode of `adapt`: each element chooses the size and shape of what replaces it. Not in the paper.

The mesh is then built anew, so it can also get coarser, and its elements can be anisotropic: long and thin, along the
direction in which the solution varies least. Actions are corrections to a classical choice, which equidistributes the
estimated error, so an untrained policy already makes good meshes.
"""

from dataclasses import dataclass, replace
from functools import cached_property
from typing import Any

import numpy as np

from asmr.envs.acting.base import ActionMode
from asmr.envs.features.extra import extra_columns
from asmr.envs.features.inputs import FeatureView
from asmr.envs.features.sizing import columns
from asmr.envs.observation import FeatureColumns, Observation, feature_matrix
from asmr.envs.settings import EnvSettings
from asmr.envs.spaces import SizeSpace
from asmr.envs.tasks.task import Range, Task
from asmr.estimators.distribution import ErrorDistribution, GoalIndicators, primary_field
from asmr.estimators.dwr import DWREstimator
from asmr.estimators.element_penalty import growth_exponent
from asmr.estimators.hessian_recovery import JUMPS_OVER_ERROR
from asmr.estimators.mesh_solution import MeshSolution
from asmr.fem.discrete.solution import solve_primal
from asmr.fem.problem.problem import Problem
from asmr.fem.remeshing import remesher_for
from asmr.fem.solvers import has_fast_path
from asmr.meshes.remesh.element_count import CountingRemesher
from asmr.meshes.remesh.metric import MetricField
from asmr.meshes.remesh.mmg import RemeshingError
from asmr.meshes.transfer.overlap import Overlap

# The fraction of the budget for the last mesh, the one before it, and so on. Early meshes only have to find the error.
_BUDGET_FRACTIONS = (1.0, 0.6, 0.35, 0.2)

# The classical choice, which an action of zero gives: a fraction of the anisotropy that would interpolate best, and
# the exponent of the weight near re-entrant corners. Their error spreads far in the solution's values, and less so in
# its gradient.
_DEFAULT_ANISOTROPY = 0.6
_CORNER_EXPONENT_FOR_VALUES = 1.7
_CORNER_EXPONENT_FOR_GRADIENTS = 0.5
# Bounds on the actions, so that exploration cannot ask for a degenerate mesh.
_MAX_LOG_DENSITY_SHIFT = 5.0
_MAX_ANISOTROPY = 1.2

_EPISODE_LENGTHS = (2, 3, 3, 4, 4, 4)  # one is drawn, so a repeated length is more likely
# A policy must do with what its caller knows: the solution alone, dual-weighted indicators, or the residual estimator.
# These are the probabilities that an episode trains on the first and on the second.
_SOLUTION_ONLY_PROBABILITY = 0.2
_DUAL_WEIGHTED_PROBABILITY = 0.3
_LIMIT_OVER_BUDGET = 20  # the remesher keeps to the budget, so the element limit only stops a runaway mesh


def planned_count(elements: float, steps_left: int) -> float:
    """Return the next mesh's element count, on the way to a last mesh of `elements`. `steps_left` includes this one."""
    return elements * _BUDGET_FRACTIONS[min(steps_left, len(_BUDGET_FRACTIONS)) - 1]


@dataclass(frozen=True, eq=False)
class SizingStep:
    """Builds the observation for one choice of sizes, and turns the actions into a metric field for the remesher.

    Attributes:
        error_distribution: What is known of the current solution's error.
        elements: The element count planned for the next mesh.
        steps_left: The meshes still to be made, the next one included.
    """

    error_distribution: ErrorDistribution
    elements: float
    steps_left: int

    @cached_property
    def default_fractions(self) -> np.ndarray:
        """Return the fraction of the new elements that each cell gets if all actions are zero, shape (n_cells,)."""
        anisotropy = _DEFAULT_ANISOTROPY * self.error_distribution.recovery.optimal_anisotropy
        return self.error_distribution.equidistribute(self._predicted_errors(anisotropy))

    def graph(self, extra: FeatureColumns | None = None) -> Observation:
        """Return the observation graph, with a user's `extra` node features. It has no edge features."""
        mesh = self.error_distribution.mesh
        features = columns(self.error_distribution, self.default_fractions, self.elements, self.steps_left)
        return Observation(feature_matrix(features | (extra or {}), len(mesh)), mesh.neighbours)

    def sizes(self, actions: np.ndarray) -> MetricField:
        """Return the sizes and shapes that the actions ask for, up to the common factor that sets the element count.

        Args:
            actions: Shape (n_cells, 2). The first column is added to the log of the density of new elements, and the
                second to the fraction of the optimal anisotropy that they get.
        """
        log_density_shifts = actions[:, 0].clip(-_MAX_LOG_DENSITY_SHIFT, _MAX_LOG_DENSITY_SHIFT).astype(float)
        anisotropy_fractions = (_DEFAULT_ANISOTROPY + actions[:, 1:]).clip(0, _MAX_ANISOTROPY)
        anisotropy = anisotropy_fractions * self.error_distribution.recovery.optimal_anisotropy
        errors = self._predicted_errors(anisotropy)
        return self.error_distribution.metric_field(errors, anisotropy, log_density_shifts)

    def _predicted_errors(self, anisotropy: np.ndarray) -> np.ndarray:
        """Return the errors that cells of the current volumes would cause if they had this anisotropy."""
        errors = self.error_distribution.errors_at_anisotropy(anisotropy) * self._corner_weights
        state = self.error_distribution.solution_with_estimator
        if state is None:
            return errors
        # A load that the mesh misses leaves no trace in the solution; only the residual estimator sees it.
        return errors + JUMPS_OVER_ERROR * state.data_errors

    @cached_property
    def _corner_weights(self) -> np.ndarray:
        recovery = self.error_distribution.recovery
        if self.error_distribution.goal_indicators:
            exponent = 0.0  # dual-weighted indicators already count the error that spreads from a corner
        elif recovery.convergence_order == recovery.degree:
            exponent = _CORNER_EXPONENT_FOR_GRADIENTS
        else:
            exponent = _CORNER_EXPONENT_FOR_VALUES
        return self.error_distribution.corners.weights(exponent)


class SizingMode(ActionMode):
    """Lets every element choose a size and an anisotropy, and remeshes. The resolution parameter is the element budget.

    Episodes differ in their length, and in which error estimate is known besides the solution.
    """

    distribution = "sizes"
    parameter_name = "budget"
    action_space = SizeSpace
    command = "adapt"

    def __init__(
        self, settings: EnvSettings, task: Task, start: MeshSolution, parameter: float, rng: np.random.Generator
    ) -> None:
        super().__init__(settings, task, start, parameter, rng)
        self.steps = int(rng.choice(_EPISODE_LENGTHS))
        self.element_limit = settings.element_limit or round(_LIMIT_OVER_BUDGET * max(parameter, len(start.mesh)))
        estimator_draw = rng.random()
        self._has_solution_only = estimator_draw < _SOLUTION_ONLY_PROBABILITY
        self._wants_dual_weights = estimator_draw > 1 - _DUAL_WEIGHTED_PROBABILITY
        self._remesher = CountingRemesher(remesher_for(start.problem, start.mesh))

    @classmethod
    def parameter_range(cls, settings: EnvSettings, task: Task, problem: Problem) -> Range:
        return settings.elements_min, settings.elements_max

    @classmethod
    def prepare_problem(cls, problem: Problem) -> Problem:
        return problem.with_adaptive_quadrature()

    @classmethod
    def problem_signature(cls, settings: EnvSettings, problem: Problem) -> dict[str, Any]:
        return {"dimension": problem.mesh.dim}  # the features serve any equation

    def observe(self, state: MeshSolution, step: int) -> Observation:
        steps_left = max(self.steps - step, 1)
        elements = planned_count(self.parameter, steps_left)
        self._sizing_step = SizingStep(self._error_distribution(state), elements, steps_left)
        graph = self._sizing_step.graph(extra_columns(self.settings, FeatureView(state)))
        # The critic scales each agent's value by the number of elements that it is expected to end up with.
        expected_counts = self._sizing_step.default_fractions * self.parameter
        return replace(graph, privileged=expected_counts.astype(np.float32))

    def apply(self, state: MeshSolution, action: np.ndarray) -> tuple[MeshSolution, np.ndarray | Overlap]:
        try:
            mesh = self._remesher.remesh(self._sizing_step.sizes(action), self._sizing_step.elements)
        except RemeshingError:
            # Keep the mesh, but in a new state: the environment measures errors only when the state has changed.
            return MeshSolution(state.problem, state.mesh, state.nodal), np.arange(len(state.mesh))
        return MeshSolution(state.problem, mesh), Overlap.of(state.mesh, mesh)

    def _error_distribution(self, state: MeshSolution) -> ErrorDistribution:
        problem = state.problem
        if self._has_solution_only:
            regions = problem.material_regions.region_of_cells(state.mesh)
            values, nodes = primary_field(state)
            return ErrorDistribution.of_field(state.mesh, values, nodes, problem.equation.rate, regions)
        # Dual weights take extra solves. They are used where the error counts in the solution's values, not in its
        # gradient, and where the problem needs the general solver anyway.
        suits_dual_weights = not has_fast_path(problem) and problem.equation.rate > problem.equation.degree
        if self._wants_dual_weights and suits_dual_weights:
            indicators = DWREstimator(solve_primal(problem, state.mesh)).field_indicators()
            return ErrorDistribution.of(state, GoalIndicators(indicators, growth_exponent(problem)))
        return ErrorDistribution.of(state)
