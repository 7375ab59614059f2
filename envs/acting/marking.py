"""The paper's action modes, in which an action marks the elements to be split."""

import numpy as np

from asmr.envs.acting.base import ActionMode, log_interpolate
from asmr.envs.features import FEATURES
from asmr.envs.features.extra import extra_columns
from asmr.envs.features.inputs import FeatureInputs
from asmr.envs.observation import FeatureColumns, Observation, feature_matrix, neighbour_distances
from asmr.envs.rewards import reward_for
from asmr.envs.settings import EnvSettings
from asmr.envs.spaces import ChoiceSpace, MarkSpace
from asmr.envs.tasks.task import DEFAULT_RANGES, Range, Task
from asmr.estimators.mesh_solution import MeshSolution
from asmr.fem.problem.problem import Problem

_SINGLE_AGENT_MAX_DEPTH = 10  # splits of one initial element: the paper's limit, against numerical instability
_VOLUME_MARGIN = 1.001  # so that rounding does not let an element at exactly that depth be split again
_MIN_ALLOWED_GROWTH = 8  # the element limit is at least this many times the initial mesh, which may itself be large


class MarkingMode(ActionMode):
    """Lets every element decide in every step whether it is split, as in ASMR++, ASMR and VDGN.

    The resolution parameter is the element penalty alpha.
    """

    distribution = "marks"
    parameter_name = "alpha"
    action_space = MarkSpace
    command = "refine"

    def __init__(
        self, settings: EnvSettings, task: Task, start: MeshSolution, parameter: float, rng: np.random.Generator
    ) -> None:
        super().__init__(settings, task, start, parameter, rng)
        self.steps = self.episode_length(parameter, task.steps_for(start.problem))
        self.element_limit = settings.element_limit or max(task.element_limit, _MIN_ALLOWED_GROWTH * len(start.mesh))

    @classmethod
    def parameter_range(cls, settings: EnvSettings, task: Task, problem: Problem) -> Range:
        # The settings take precedence over the reward's range, and that over the task's.
        reward_range = reward_for(settings).penalty_range(settings, task, problem)
        lowest, highest = reward_range or _task_range(settings, task)
        lowest = settings.alpha_min or lowest
        highest = settings.alpha_max or highest
        return highest * settings.alpha_scale, lowest * settings.alpha_scale

    @classmethod
    def fixed_parameter(cls, settings: EnvSettings, parameter_range: Range) -> float | None:
        return log_interpolate(parameter_range, settings.resolution) if settings.penalty == "fixed" else None

    @classmethod
    def episode_length(cls, parameter: float, task_steps: int) -> int:
        """Return how many steps a trained policy takes at this resolution, on a task of `task_steps` steps."""
        return task_steps

    @classmethod
    def scores(cls, state: MeshSolution, logits: np.ndarray) -> np.ndarray:
        """Turn a trained policy's logits into scores that are positive for the elements to mark, shape (n_cells,)."""
        return logits

    @classmethod
    def columns(
        cls, settings: EnvSettings, state: MeshSolution, step: int, steps: int, parameter: float
    ) -> FeatureColumns:
        """Return the node features by name. The arguments are those of `graph`."""
        any_range = (1, 1)  # whether the parameter is fixed does not depend on its range
        inputs = FeatureInputs(
            state=state,
            step=0 if settings.infinite_horizon else step,  # without an end, all steps look alike
            steps=steps,
            parameter=parameter,
            alpha_in_error_units=reward_for(settings).alpha_in_error_units,
            parameter_varies=cls.fixed_parameter(settings, any_range) is None,
        )
        return FEATURES[settings.features](inputs) | extra_columns(settings, inputs)

    @classmethod
    def graph(
        cls, settings: EnvSettings, state: MeshSolution, step: int, steps: int, parameter: float, edges: bool = True
    ) -> Observation:
        """Return the observation graph of all elements.

        Args:
            settings: The settings that the policy is trained with.
            state: The problem on the current mesh.
            step: The number of steps taken so far.
            steps: The episode's length.
            parameter: The resolution parameter.
            edges: Whether to compute the edge features, which some networks do not read.
        """
        mesh = state.mesh
        nodes = feature_matrix(cls.columns(settings, state, step, steps, parameter), len(mesh))
        distances = _edge_features(settings, state).astype(np.float32) if edges else None
        return Observation(nodes, mesh.neighbours, distances)

    def observe(self, state: MeshSolution, step: int) -> Observation:
        return self.graph(self.settings, state, step, self.steps, self.parameter)

    def apply(self, state: MeshSolution, action: np.ndarray) -> tuple[MeshSolution, np.ndarray]:
        return state.refined(action)


class _FixedResolutionMode(MarkingMode):
    """Trains for one value of a resolution parameter that is a whole number."""

    parameter_name = "resolution"

    @classmethod
    def parameter_range(cls, settings: EnvSettings, task: Task, problem: Problem) -> Range:
        return _task_range(settings, task)

    @classmethod
    def fixed_parameter(cls, settings: EnvSettings, parameter_range: Range) -> float:
        return round(log_interpolate(parameter_range, settings.resolution))


class SingleAgentMode(_FixedResolutionMode):
    """Lets one agent choose one element to split in each step: the baseline Single Agent (Yang et al., 2023a).

    The resolution parameter is the number of steps.
    """

    distribution = "choice"
    action_space = ChoiceSpace

    @classmethod
    def episode_length(cls, parameter: float, task_steps: int) -> int:
        return int(parameter)

    @classmethod
    def scores(cls, state: MeshSolution, logits: np.ndarray) -> np.ndarray:
        is_chosen = np.arange(len(logits)) == logits.argmax()
        return np.where(is_chosen & may_split(state), 1.0, -1.0)

    def apply(self, state: MeshSolution, action: np.ndarray) -> tuple[MeshSolution, np.ndarray]:
        return state.refined(np.asarray(action, bool) & may_split(state))


class SweepMode(_FixedResolutionMode):
    """Lets one random element decide in each training step: the baseline Sweep (Foucart et al., 2023a).

    The resolution parameter is the element budget. A trained policy decides for all elements at once.
    """

    def __init__(
        self, settings: EnvSettings, task: Task, start: MeshSolution, parameter: float, rng: np.random.Generator
    ) -> None:
        super().__init__(settings, task, start, parameter, rng)
        self.steps = settings.sweep_steps
        self.element_limit = int(parameter) - 1  # the reward's barrier is infinite at the budget itself

    @classmethod
    def columns(
        cls, settings: EnvSettings, state: MeshSolution, step: int, steps: int, parameter: float
    ) -> FeatureColumns:
        """Add the budget in use, and means over the neighbours, since Sweep's network passes no messages."""
        mesh = state.mesh
        has_neighbour = mesh.neighbours >= 0
        weights = has_neighbour / np.maximum(has_neighbour.sum(axis=1, keepdims=True), 1)

        def mean_over_sides(side_values: np.ndarray) -> np.ndarray:
            return (side_values * weights).sum(axis=1)

        cell_means = state.nodal.values[mesh.cells].mean(axis=1)
        columns = super().columns(settings, state, step, steps, parameter)
        columns["budget spent"] = len(mesh) / parameter
        for component, means in enumerate(cell_means.T):
            columns[f"neighbours' mean {component}"] = mean_over_sides(means[mesh.neighbours])
        columns["neighbours' volume"] = mean_over_sides(mesh.volumes[mesh.neighbours])
        columns["neighbours' distance"] = mean_over_sides(_edge_features(settings, state))
        return columns

    def observe(self, state: MeshSolution, step: int) -> Observation:
        self._deciding_cell = self.rng.integers(len(state.mesh))
        return super().observe(state, step).subgraph(np.array([self._deciding_cell]))

    def apply(self, state: MeshSolution, action: np.ndarray) -> tuple[MeshSolution, np.ndarray]:
        is_deciding = np.arange(len(state.mesh)) == self._deciding_cell
        return state.refined(is_deciding & bool(action[0]))


def may_split(state: MeshSolution) -> np.ndarray:
    """Return which elements are still above Single Agent's greatest depth, judged by volume, shape (n_cells,)."""
    mesh = state.mesh
    initial_volumes = state.problem.mesh.volumes[mesh.fitted_cells()]
    max_shrinkage = mesh.children_per_split**_SINGLE_AGENT_MAX_DEPTH
    return mesh.volumes * max_shrinkage > _VOLUME_MARGIN * initial_volumes


def _task_range(settings: EnvSettings, task: Task) -> Range:
    return task.ranges.get(settings.method, DEFAULT_RANGES[settings.method])


def _edge_features(settings: EnvSettings, state: MeshSolution) -> np.ndarray:
    """Return the distances to the neighbours: as they are for the paper's features, and otherwise free of units."""
    distances = neighbour_distances(state.mesh)
    return distances if settings.features == "paper" else distances / state.mesh.diameters[:, None]
