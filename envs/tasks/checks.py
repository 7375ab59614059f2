"""Check a user's task before training on it."""

from collections.abc import Sequence

import numpy as np

from asmr.envs.tasks import canonical_task_name, get_task
from asmr.envs.tasks.task import Task, TaskList
from asmr.errors import InputError
from asmr.estimators.mesh_solution import MeshSolution
from asmr.fem.problem.problem import Problem
from asmr.fem.solvers import solver_for
from asmr.meshes.refinement import refine_uniformly
from asmr.plugins import as_input_error

# Both are relative to the solution's largest value, and leave room for rounding.
_REPEAT_TOLERANCE = 1e-9
_CONSTANT_TOLERANCE = 1e-12


def check_task(task: Task | str | Sequence[str], problems: int = 3) -> None:
    """Sample and solve a few problems of a task, to find what would stop training or spoil it.

    Args:
        task: The task, or its name.
        problems: How many training problems to try. Of a list of tasks, at least one of each is tried.

    Raises:
        InputError: With what is wrong, and in which problem.
    """
    task = get_task(canonical_task_name(task)) if isinstance(task, str | list | tuple) else task
    if not isinstance(task, Task):
        raise InputError(f"expected an asmr.Task, not a {type(task).__name__}")
    if min(task.steps, task.reference_depth) < 1:
        raise InputError("steps and reference_depth must be at least 1")
    signatures = set()
    members = task.members if isinstance(task, TaskList) else ()
    for index in range(max(problems, len(members))):
        label = f"problem {index}, of {members[index % len(members)].name}" if members else f"problem {index}"
        with as_input_error(f"sampling {label}"):
            problem = task.problem("training", index)
            resampled = task.problem("training", index)
        if not isinstance(problem, Problem):
            raise InputError(f"sample returned a {type(problem).__name__}, not an asmr.Problem")
        with as_input_error(f"solving {label}"):
            _check_problem(problem, resampled)
        signatures.add(_signature(task, problem))
    if len(signatures) > 1:
        raise InputError(
            f"all problems must share their equation, dimension and features, but there are {sorted(signatures)}"
        )


def _signature(task: Task, problem: Problem) -> tuple[str, int, tuple[str, ...]]:
    """Return the equation, the dimension and the features' names, as far as one policy needs them to be the same."""
    if task.is_varied:
        return "any", problem.mesh.dim, ()
    return solver_for(problem).name, problem.mesh.dim, tuple(problem.features)


def _check_problem(problem: Problem, resampled: Problem) -> None:
    state = MeshSolution(problem, refine_uniformly(problem.mesh))
    values = state.nodal.values
    repeated = resampled.solve(refine_uniformly(resampled.mesh)).values
    largest = np.abs(values).max()
    if values.shape != repeated.shape or np.abs(values - repeated).max() > _REPEAT_TOLERANCE * largest:
        raise InputError("the same generator gave two different problems: sample must draw from its `rng` alone")
    if not np.isfinite(state.residual_terms).all():
        raise InputError("the error estimate is not finite")
    for name, feature in problem.features.items():
        column = np.asarray(feature(state.mesh))
        if column.shape != (len(state.mesh),) or not np.isfinite(column).all():
            raise InputError(f"the feature {name!r} must give one finite number for each element")
    if np.ptp(values) <= _CONSTANT_TOLERANCE * largest:
        raise InputError("the solution is constant, so there is no error to reduce: give it a load or boundary data")
