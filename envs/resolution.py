"""Each method's one parameter for how fine a mesh gets: alpha, an element budget or a number of steps."""

import numpy as np

from asmr.envs.settings import EnvSettings
from asmr.envs.tasks.task import DEFAULT_RANGES, Range, Task
from asmr.fem.problem import Problem
from asmr.fem.state import growth_exponent, penalty_for


def parameter_range(settings: EnvSettings, task: Task, problem: Problem | None = None) -> Range:
    """The range, coarsest end first. The squared reward's follows from the problem and the elements wanted."""
    low, high = task.ranges.get(settings.method, DEFAULT_RANGES[settings.method])
    if settings.acting != "swarm":
        return low, high
    if settings.reward == "squared" and problem is not None:
        finest = max(settings.elements_max, 4 * len(problem.mesh))
        coarsest = max(settings.elements_min, 1.2 * len(problem.mesh))
        low = penalty_for(problem, finest, task.steps_for(problem))
        high = low * (finest / coarsest) ** growth_exponent(problem)
    return (settings.alpha_max or high) * settings.alpha_scale, (settings.alpha_min or low) * settings.alpha_scale


def is_fixed(settings: EnvSettings) -> bool:
    """Whether a run trains for a single resolution."""
    return settings.acting != "swarm" or settings.penalty == "fixed"


def fixed_parameter(settings: EnvSettings, span: Range) -> float:
    value = span[0] * (span[1] / span[0]) ** settings.resolution
    return value if settings.acting == "swarm" else round(value)


def draw_parameter(settings: EnvSettings, span: Range, rng: np.random.Generator) -> float:
    if is_fixed(settings):
        return fixed_parameter(settings, span)
    share = rng.random()
    return (
        span[0] + (span[1] - span[0]) * share
        if settings.penalty == "uniform"
        else span[0] * (span[1] / span[0]) ** share
    )
