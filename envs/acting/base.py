"""The interface of an action mode."""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np

from asmr.envs.observation import Observation
from asmr.envs.settings import EnvSettings
from asmr.envs.spaces import ActionSpace
from asmr.envs.tasks.task import Range, Task
from asmr.estimators.mesh_solution import MeshSolution
from asmr.fem.problem.problem import Problem
from asmr.fem.solvers import solver_for
from asmr.meshes.transfer.overlap import Overlap


class ActionMode(ABC):
    """Defines what the agents observe, how their actions change the mesh, and how long an episode lasts.

    An instance serves one episode. The class methods need none, so they also serve trained policies.

    Args:
        settings: The environment's settings.
        task: The task that the problem is from.
        start: The problem on its initial mesh.
        parameter: The resolution parameter, which says how fine the mesh should get. Depending on the mode it is an
            element penalty, an element budget or a number of steps.
        rng: The episode's random generator.

    Attributes:
        distribution: The name of the action distribution in `models.distributions`.
        parameter_name: What plots call the resolution parameter.
        command: The command that runs this mode's policies: refine or adapt.
        steps: The episode's length.
        element_limit: A mesh with more elements ends the episode, with a penalty.
    """

    distribution: ClassVar[str]
    parameter_name: ClassVar[str]
    action_space: ClassVar[type[ActionSpace]]
    command: ClassVar[str]
    steps: int
    element_limit: int

    def __init__(
        self, settings: EnvSettings, task: Task, start: MeshSolution, parameter: float, rng: np.random.Generator
    ) -> None:
        self.settings = settings
        self.parameter = parameter
        self.rng = rng

    @classmethod
    @abstractmethod
    def parameter_range(cls, settings: EnvSettings, task: Task, problem: Problem) -> Range:
        """Return the resolution parameters of the coarsest and of the finest meshes to train on, in that order."""

    @classmethod
    def fixed_parameter(cls, settings: EnvSettings, parameter_range: Range) -> float | None:
        """Return the resolution parameter if a run trains for a single one, or None if each episode draws its own."""
        return None

    @classmethod
    def draw_parameter(cls, settings: EnvSettings, parameter_range: Range, rng: np.random.Generator) -> float:
        """Return an episode's resolution parameter: the fixed one, or else a uniform or log-uniform draw."""
        if (fixed := cls.fixed_parameter(settings, parameter_range)) is not None:
            return fixed
        if settings.penalty == "uniform":
            coarsest, finest = parameter_range
            return coarsest + (finest - coarsest) * rng.random()
        return log_interpolate(parameter_range, rng.random())

    @classmethod
    def prepare_problem(cls, problem: Problem) -> Problem:
        """Return a task's problem in the form in which episodes solve it."""
        return problem

    @classmethod
    def problem_signature(cls, settings: EnvSettings, problem: Problem) -> dict[str, Any]:
        """Return the properties that two problems must share for one policy to serve both. Policy files store them."""
        task_features = [name for name in settings.problem_features if name in problem.features]
        if settings.features == "paper":
            task_features = list(problem.features)
        return {"equation": solver_for(problem).name, "dimension": problem.mesh.dim, "features": task_features}

    @abstractmethod
    def observe(self, state: MeshSolution, step: int) -> Observation:
        """Return what the agents observe after `step` steps."""

    @abstractmethod
    def apply(self, state: MeshSolution, action: np.ndarray) -> tuple[MeshSolution, np.ndarray | Overlap]:
        """Carry out the action that answers the last observation.

        Returns:
            The problem on the next mesh, and the map between the meshes: each new element's parent, shape
            (n_new_cells,), or after remeshing how the new elements overlap the old ones.
        """


def log_interpolate(ends: Range, fraction: float) -> float:
    """Return the value at `fraction` of the way from the first end to the second, on a logarithmic scale."""
    start, end = ends
    return start * (end / start) ** fraction
