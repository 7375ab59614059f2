"""The swarm as an RLlib MultiAgentEnv. It costs far more for each step than the packed form that asmr trains on."""

import itertools
from collections.abc import Mapping
from typing import Any

import numpy as np
from gymnasium.spaces import Box, Discrete
from ray.rllib.env.multi_agent_env import MultiAgentEnv

from asmr.envs.observation import Observation
from asmr.envs.swarm import SwarmEnv
from asmr.errors import InputError


class ElementAgentsEnv(MultiAgentEnv):
    """One agent id for each element. An element that splits ends, and its children appear with new ids.

    If all split at once, the first child keeps its parent's id.

    An agent sees its own node features and the mean of its neighbours'. Its info names its `parent` and its `element`.
    """

    def __init__(self, config: Mapping[str, Any] | None = None) -> None:
        super().__init__()
        self.swarm = SwarmEnv(config)
        if self.swarm.settings.acting != "swarm":
            raise InputError("only methods in which all elements act have an agent for each element")
        self._seen = Box(-np.inf, np.inf, (2 * self.swarm.observation_space.features,), np.float32)
        self._marks: Discrete = Discrete(2)
        self.living: list[int] = []  # in the order of the elements
        self.agents: list[int] = []  # with those that ended in the last step
        # RLlib wants to know all ids in advance, and a space for each. Ids start again in every episode.
        self.possible_agents = list(range(8 * (self.swarm.settings.element_limit or self.swarm.task.element_limit)))
        self.observation_spaces = dict.fromkeys(self.possible_agents, self._seen)
        self.action_spaces = dict.fromkeys(self.possible_agents, self._marks)

    def reset(self, *, seed: int | None = None, options: dict | None = None) -> tuple[dict, dict]:
        graph, _ = self.swarm.reset(seed=seed, options=options)
        self._ids = itertools.count()
        self.agents = self.living = [next(self._ids) for _ in range(len(graph))]
        self._observations = self._observe(graph)
        return self._observations, {agent: {"element": element} for element, agent in enumerate(self.living)}

    def step(self, actions: Mapping[int, int]) -> tuple[dict, dict, dict, dict, dict]:
        acting, seen = self.living, self._observations
        graph, _, terminated, truncated, _ = self.swarm.step(np.array([actions[agent] for agent in acting], bool))
        rewards = dict(zip(acting, np.broadcast_to(graph.rewards, len(acting)).tolist()))
        if terminated or truncated:
            self.agents, self.living = acting, []
            everyone = [*acting, "__all__"]
            return seen, rewards, dict.fromkeys(everyone, terminated), dict.fromkeys(everyone, truncated), {}
        parent = np.asarray(self.swarm.parent)
        has_split = np.bincount(parent) > 1
        self.living = [next(self._ids) if has_split[old] else acting[old] for old in parent]
        if has_split.all():  # RLlib ends an episode once all the agents that it knows have ended
            self.living[0] = acting[parent[0]]
            has_split[parent[0]] = False
        self._observations = self._observe(graph)
        ended = {agent: seen[agent] for agent, split in zip(acting, has_split) if split}
        self.agents = [*self.living, *ended]
        infos = {
            agent: {"element": new, "parent": acting[old]} for new, (agent, old) in enumerate(zip(self.living, parent))
        }
        return (
            self._observations | ended,
            rewards,
            dict.fromkeys(ended, True) | {"__all__": False},
            {"__all__": False},
            infos,
        )

    def _observe(self, graph: Observation) -> dict[int, np.ndarray]:
        neighbours = np.where(graph.neighbours >= 0, graph.neighbours, np.arange(len(graph))[:, None])
        return dict(zip(self.living, np.hstack([graph.nodes, graph.nodes[neighbours].mean(axis=1)])))
