"""The swarm environment: every element is an agent, and one step adapts the whole mesh.

This is the paper's Adaptive Swarm Markov Decision Process. The set of agents changes in every step, so each observation
also says which agent of the last step each new one comes from.
"""

from collections.abc import Mapping
from dataclasses import dataclass, replace
from typing import Any, get_args

import gymnasium
import numpy as np

from asmr import user_warnings
from asmr.envs.acting import ACTION_MODES
from asmr.envs.observation import Observation
from asmr.envs.oracles import ErrorOracle
from asmr.envs.rewards import LIMIT_PENALTY, Transition, reward_for
from asmr.envs.settings import EnvSettings
from asmr.envs.spaces import ActionSpace, GraphSpace
from asmr.envs.tasks import get_task, is_built_in
from asmr.envs.tasks.task import Range, Split
from asmr.errors import InputError, unknown
from asmr.estimators.mesh_solution import MeshSolution

# Loaded references are kept up to this many points, about 700 MB; any others are read again for each episode.
_MAX_POINTS_IN_MEMORY = 18_000_000


@dataclass(frozen=True)
class _TrainingProblem:
    """Holds what all episodes on one problem share."""

    initial_state: MeshSolution
    oracle: ErrorOracle
    parameter_range: Range


class SwarmEnv(gymnasium.Env):
    """Adapts the mesh of a random training problem, with all agents packed into one observation and one action.

    The action is one mark (split or keep) for each element; with `acting: sizing`, two numbers for each. The scalar
    reward is the mean of the agents' rewards. Those, and each new element's parent, are in the next observation.

    Args:
        config: Settings by name; see `EnvSettings`. The further key `split` takes the problems from "validation" or
            "evaluation" instead.
        render_mode: "rgb_array" is the only one, and `render` also works without it.

    Attributes:
        state: The problem on the current mesh.
        parent: Each current element's parent in the previous mesh; after remeshing, the meshes' overlap.
        parameter: The episode's resolution parameter, which is the element penalty alpha for most methods.
        steps: The episode's length.
        problem_index: The number of the episode's training problem.
    """

    metadata = {"render_modes": ["rgb_array"], "render_fps": 1}  # noqa: RUF012
    observation_space: GraphSpace
    action_space: ActionSpace

    def __init__(self, config: Mapping[str, Any] | None = None, render_mode: str | None = None) -> None:
        given = dict(config or {})
        self.split: Split = given.pop("split", "training")
        if self.split not in get_args(Split):
            raise unknown("split", self.split, get_args(Split))
        if render_mode not in (None, *self.metadata["render_modes"]):
            raise unknown("render mode", render_mode, self.metadata["render_modes"])
        self.render_mode = render_mode
        self.settings = EnvSettings.completed(given)
        self.task = get_task(self.settings.task_name)
        self._reward = reward_for(self.settings)
        self._mode_class = ACTION_MODES[self.settings.acting]
        self._loaded_problems: dict[int, _TrainingProblem] = {}
        self._next_seed: int | None = None
        self.state = self._initial_state(0)
        first_observation = self._observe_without_episode()
        self.observation_space = GraphSpace(first_observation.nodes.shape[1])
        self.action_space = self._mode_class.action_space()
        self.action_space.n_agents = len(first_observation)
        if "problem_features" not in given:
            self._warn_of_unobserved_features()

    def seed_next_reset(self, seed: int) -> None:
        """Set the seed of the next `reset`. RLlib calls `reset` itself, so the algorithm cannot pass one."""
        self._next_seed = seed

    def reset(self, *, seed: int | None = None, options: dict[str, Any] | None = None) -> tuple[Observation, dict]:
        """Start an episode on the initial mesh of a training problem, and return its observation and info.

        Args:
            seed: Seeds the episode's random draws.
            options: May fix `problem` (the number of a training problem) and `parameter`, which are otherwise drawn.
        """
        super().reset(seed=seed if self._next_seed is None else self._next_seed)
        self._next_seed = None
        options = options or {}

        random_index = self.np_random.integers(self.settings.problems)
        self.problem_index = int(options.get("problem", random_index))
        problem = self._load_problem(self.problem_index)
        self.state = problem.initial_state
        self._oracle = problem.oracle
        self._oracle.start_episode()
        self._errors = self._oracle.initial_errors

        self.parameter = options.get("parameter") or self._mode_class.draw_parameter(
            self.settings, problem.parameter_range, self.np_random
        )
        self._mode = self._mode_class(self.settings, self.task, self.state, self.parameter, self.np_random)
        self._steps_taken = 0
        self.steps = self._mode.steps
        return self._observe(), self._info()

    def step(self, action: np.ndarray) -> tuple[Observation, float, bool, bool, dict]:
        """Adapt the mesh, solve on it, and reward the agents that acted.

        Returns:
            The observation, the agents' mean reward, `terminated`, `truncated` and the info, as in Gymnasium. With
            `infinite_horizon` the last step truncates the episode. Passing the element limit always terminates it.
        """
        old_state = self.state
        errors_before = self._errors
        self.state, self.parent = self._mode.apply(old_state, self.action_space.fitted(action))
        self._steps_taken += 1

        is_over_limit = len(self.state.mesh) > self._mode.element_limit
        is_out_of_steps = self._steps_taken >= self.steps
        is_last = is_over_limit or is_out_of_steps
        terminated = bool(is_over_limit or (is_out_of_steps and not self.settings.infinite_horizon))
        truncated = is_out_of_steps and not terminated

        if self.state is not old_state:
            self._errors = self._oracle.errors(self.state, self.parent, is_last)
        transition = Transition(
            errors_before=errors_before,
            errors_after=self._errors,
            parent=self.parent,
            volumes=old_state.mesh.volumes,
            alpha=self._oracle.reward_parameter(self.parameter),
            is_last=is_last,
        )
        rewards = self._agent_rewards(transition, is_over_limit)

        # No agent acts on a terminal mesh, so its features are computed only if the running statistics include them.
        needs_features = not terminated or self.settings.normalisation == "step"
        observation = self._observe() if needs_features else self._empty_observation()
        # Under a global reward the mesh counts as one agent, which is its own parent.
        parent = self.parent if self._reward.is_local else np.zeros(1, int)
        observation = replace(observation, rewards=rewards, parent=parent)
        return observation, float(rewards.mean()), terminated, truncated, self._info()

    def render(self) -> Any:
        """Return a picture of the current mesh and its solution as RGB bytes, shape (height, width, 3)."""
        from asmr.meshes.drawing import mesh_picture  # Matplotlib takes a while to import

        return mesh_picture(self.state)

    def _agent_rewards(self, transition: Transition, is_over_limit: bool) -> np.ndarray:
        rewards = self._reward.function(transition)
        limit_penalty = LIMIT_PENALTY / len(rewards) if is_over_limit else 0.0
        rewards = self.settings.reward_scale * (rewards - limit_penalty)
        if self.settings.reward_scope == "global":
            return np.full(len(rewards), rewards.mean())
        return rewards

    def _observe(self) -> Observation:
        observation = self._mode.observe(self.state, self._steps_taken)
        if observation.nodes.shape[1] != self.observation_space.features:
            raise InputError(
                f"the number of features changed from {self.observation_space.features} to "
                f"{observation.nodes.shape[1]}, on problem {self.problem_index}; it must be the same on all meshes"
            )
        self.action_space.n_agents = len(observation)
        privileged = self._reward.privileged(self._errors, self.parameter)
        return observation if privileged is None else replace(observation, privileged=privileged)

    def _empty_observation(self) -> Observation:
        return self.observation_space.sample().subgraph(np.empty(0, int))

    def _info(self) -> dict[str, float]:
        """Return the step's info. Its `error` is the one that the reward reads, as a fraction of the initial mesh's."""
        return {
            "problem": self.problem_index,
            "parameter": self.parameter,
            "elements": len(self.state.mesh),
            "error": self._oracle.remaining_error(self._errors),
        }

    def _load_problem(self, index: int) -> _TrainingProblem:
        if index in self._loaded_problems:
            return self._loaded_problems[index]
        state = self._initial_state(index)
        parameter_range = self._mode_class.parameter_range(self.settings, self.task, state.problem)
        problem = _TrainingProblem(state, self._reward.oracle(self.task, state), parameter_range)
        points_in_memory = sum(loaded.oracle.n_stored_points for loaded in self._loaded_problems.values())
        if points_in_memory < _MAX_POINTS_IN_MEMORY:
            self._loaded_problems[index] = problem
        return problem

    def _initial_state(self, index: int) -> MeshSolution:
        seed = self.settings.problem_seed if self.split == "training" else 0  # all runs are judged on the same problems
        sampled = self.task.problem(self.split, index, seed)
        problem = self._mode_class.prepare_problem(sampled)
        return MeshSolution(problem, problem.mesh)

    def _observe_without_episode(self) -> Observation:
        """Observe the current mesh, since the number of features depends on the equation and the task."""
        any_parameter = len(self.state.mesh)  # valid as a penalty, a budget and a number of steps
        mode = self._mode_class(self.settings, self.task, self.state, any_parameter, np.random.default_rng(0))
        return mode.observe(self.state, 0)

    def _warn_of_unobserved_features(self) -> None:
        names = list(self.state.problem.features)
        if names and self.settings.features != "paper" and not is_built_in(self.settings.task):
            user_warnings.warn(f"the problem's features {names} are not observed unless problem_features names them")
