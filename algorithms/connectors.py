"""RLlib connectors: from episodes to the module's observations, and from episodes to the learner's samples.

They replace RLlib's default connectors, which need observations of one shape. An environment step's rewards and agent
mapping travel in the `Observation` that follows it. Checkpoints name these classes by this import path.
"""

from collections.abc import Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np
import torch
from ray.rllib.connectors.connector_v2 import ConnectorV2
from ray.rllib.core import DEFAULT_MODULE_ID
from ray.rllib.core.columns import Columns
from ray.rllib.env.single_agent_episode import SingleAgentEpisode

from asmr.algorithms.mapping import blend_with_mean, neighbourhood_sums, td_target, value_targets
from asmr.algorithms.settings import Settings
from asmr.envs.observation import Observation
from asmr.envs.spaces import object_array
from asmr.errors import InputError
from asmr.models.module import SwarmModule

SAMPLES = "samples"  # the only column of the learner's batch; it holds one `TrainSample` for each transition
_REWARD_TOLERANCE = 1e-5  # relative; a wrapper may have stored the reward in float32


@dataclass(frozen=True, eq=False)
class TrainSample:
    """One transition of a whole mesh, ready for the loss.

    The loss is over the first n_agents = len(actions) nodes of the graph. Any further nodes only send them messages.

    Attributes:
        graph: The observation, or the subgraph of it that those agents see.
        actions: Marks, shape (n_agents,), or sizes, shape (n_agents, 2).
        targets: Of the values or Q-values: shape (n_agents,), or (1,) if the reward is one number for the mesh.
        importance_weight: For DQN, corrects the bias of prioritised replay.
        old_values: For PPO, the values before the update, shaped as `targets`.
        old_log_probabilities: For PPO, those of the actions when they were drawn.
        advantages: For PPO, shaped as `targets`.
    """

    graph: Observation
    actions: np.ndarray
    targets: np.ndarray
    importance_weight: float = 1.0
    old_values: np.ndarray | None = None
    old_log_probabilities: np.ndarray | None = None
    advantages: np.ndarray | None = None

    def restricted_to(self, agents: np.ndarray, hops: int) -> "TrainSample":
        """Keep only these agents, and the nodes within `hops` of them. Every array must have one row for each agent."""
        arrays = {name: value[agents] for name, value in vars(self).items() if isinstance(value, np.ndarray)}
        return replace(self, graph=self.graph.around(agents, hops), **arrays)


class LatestObservations(ConnectorV2):
    """Env to module: passes on each episode's latest observation as it is."""

    def __call__(self, *, episodes: list[SingleAgentEpisode], **kwargs: Any) -> dict[str, Any]:
        return {Columns.OBS: [self._to_act_on(episode) for episode in episodes]}

    @staticmethod
    def _to_act_on(episode: SingleAgentEpisode) -> Observation:
        latest = episode.get_observations(-1)
        if episode.is_done:
            # RLlib also asks for an action after the end. Drawing one would use up random numbers, and so set a
            # resumed run apart from an unbroken one. An empty graph needs none.
            return latest.subgraph(np.empty(0, int))
        return latest


class StandardisedObservations(LatestObservations):
    """Env to module, for `normalisation=step`: adds each observation to the running statistics and standardises it.

    The episode keeps the standardised observation, so the learner trains on what the policy saw.
    """

    def __call__(self, *, episodes: list[SingleAgentEpisode], **kwargs: Any) -> dict[str, Any]:
        for episode in episodes:
            latest = episode.get_observations(-1)
            if latest.raw_moments is None:
                standardised = kwargs["rl_module"].networks.standardise(latest)
                episode.set_observations(at_indices=-1, new_data=standardised)
        return super().__call__(episodes=episodes)


class SampledStatistics(ConnectorV2):
    """Learner, for `normalisation=step`: adds the sampled observations to the learner's running statistics.

    The env runners have added them to their own, but those are replaced by the learner's when the weights are sent.
    """

    def __call__(self, *, rl_module: Any, batch: Any, episodes: list[SingleAgentEpisode], **kwargs: Any) -> Any:
        module = rl_module[DEFAULT_MODULE_ID].unwrapped()
        moments = [graph.raw_moments for episode in episodes for graph in self._new_observations(episode)]
        totals = [np.sum(of_one_normaliser, axis=0) for of_one_normaliser in zip(*moments)]
        module.update_statistics([torch.as_tensor(total, device=module.temperature.device) for total in totals])
        return batch

    @staticmethod
    def _new_observations(episode: SingleAgentEpisode) -> list[Any]:
        """An episode that continues from the last batch starts with that batch's last observation."""
        observations = episode.get_observations()
        return observations[1:] if episode.t_started > 0 else observations


def _check_logged_rewards(episode: SingleAgentEpisode) -> None:
    """Refuse an environment whose `step` returns another reward than the agents' own, since only those are learned."""
    learned = [observation.rewards.mean() for observation in episode.get_observations()[1:]]
    if not np.allclose(episode.get_rewards(), learned, rtol=_REWARD_TOLERANCE, atol=0, equal_nan=True):
        raise InputError(
            "the environment's step returned a reward that is not the mean of the observation's `rewards`, which are "
            "what the agents learn from; give your reward in the setting `reward`, as MODULE:NAME"
        )


class _SampleConnector(ConnectorV2):
    """Learner: turns episodes into a batch of `TrainSample`s."""

    def __init__(self, settings: dict[str, Any], **kwargs: Any) -> None:
        super().__init__(settings=settings, **kwargs)
        self.settings = Settings.parse(settings)

    @torch.no_grad()
    def __call__(self, *, rl_module: Any, episodes: list[SingleAgentEpisode], **kwargs: Any) -> dict[str, Any]:
        module = rl_module[DEFAULT_MODULE_ID].unwrapped()
        for episode in episodes:
            _check_logged_rewards(episode)
        samples = [sample for episode in episodes if len(episode) for sample in self.samples(module, episode)]
        return {DEFAULT_MODULE_ID: {SAMPLES: object_array(self.ordered(samples))}}

    def samples(self, module: SwarmModule, episode: SingleAgentEpisode) -> Iterator[TrainSample]:
        """Yield one sample for each step of the episode."""
        raise NotImplementedError

    def ordered(self, samples: list[TrainSample]) -> list[TrainSample]:
        """Return the samples in the order in which they are trained on."""
        return samples

    def subsample_agents(
        self, module: SwarmModule, graph: Observation, weights: np.ndarray | None = None
    ) -> tuple[Observation, np.ndarray]:
        """Draw at most `loss_elements` agents for the loss, so that a large mesh costs no more than a small one.

        Returns:
            subgraph: The agents first, then the other nodes in their receptive fields.
            agents: Their numbers in `graph`, ascending.
        """
        max_agents = self.settings.loss_elements
        if max_agents is None or len(graph) <= max_agents:
            return graph, np.arange(len(graph))
        # Weighted sampling without replacement takes the smallest keys Exp(1) / weight (Efraimidis and Spirakis, 2006).
        keys = np.random.exponential(size=len(graph)) / (1 if weights is None else weights)
        agents = np.sort(keys.argpartition(max_agents)[:max_agents])
        return graph.around(agents, module.networks.hops), agents


class SwarmAdvantages(_SampleConnector):
    """Learner, for PPO: computes value targets and advantages by GAE through phi (see `mapping.value_targets`)."""

    def samples(self, module: SwarmModule, episode: SingleAgentEpisode) -> Iterator[TrainSample]:
        graphs = episode.get_observations()
        values, targets = self._values_and_targets(module, episode)
        log_probabilities = episode.get_extra_model_outputs(Columns.ACTION_LOGP)
        for step, actions in enumerate(episode.get_actions()):
            sample = TrainSample(
                graphs[step],
                actions,
                targets[step],
                old_values=values[step],
                old_log_probabilities=log_probabilities[step],
                advantages=targets[step] - values[step],
            )
            is_one_advantage = len(values[step]) != len(graphs[step]) or module.networks.distribution.is_joint
            yield sample if is_one_advantage else self._subsampled_and_pooled(module, sample)

    def ordered(self, samples: list[TrainSample]) -> list[TrainSample]:
        """Shuffle them, since RLlib does so only after the first epoch."""
        return [samples[index] for index in np.random.permutation(len(samples))]

    def _values_and_targets(
        self, module: SwarmModule, episode: SingleAgentEpisode
    ) -> tuple[list[np.ndarray], list[np.ndarray]]:
        """Return both for each step. An episode that was cut short is bootstrapped from its last observation."""

        def values_of(graph: Observation) -> np.ndarray:
            return module.compute_values({Columns.OBS: [graph]}).double().cpu().numpy()

        graphs = episode.get_observations()
        values = [values_of(graph) for graph in graphs[:-1]]
        bootstrap = None if episode.is_terminated else values_of(graphs[-1])
        rewards = [graph.rewards for graph in graphs[1:]]
        parents = [graph.parent for graph in graphs[1:]]
        return values, value_targets(rewards, parents, values, bootstrap, self.settings)

    def _subsampled_and_pooled(self, module: SwarmModule, sample: TrainSample) -> TrainSample:
        """Keep the agents that are drawn for the loss, and pool each one's advantage over `credit_hops`.

        Marking an element forces neighbours to split and removes error beyond it, so their advantages count too.
        """
        values, log_probabilities = sample.old_values, sample.old_log_probabilities
        assert values is not None and log_probabilities is not None and sample.advantages is not None
        weights = module.networks.distribution.sampling_weights(log_probabilities)
        subgraph, agents = self.subsample_agents(module, sample.graph, weights)
        hops = self.settings.credit_hops
        pool = partial(neighbourhood_sums, neighbours=sample.graph.neighbours, centres=agents, hops=hops)
        return TrainSample(
            subgraph,
            sample.actions[agents],
            sample.targets[agents],
            old_values=values[agents],
            old_log_probabilities=log_probabilities[agents],
            advantages=module.networks.critic.pooled_advantages(sample.advantages, values, pool),
        )


class SwarmTargets(_SampleConnector):
    """Learner, for DQN: computes TD targets through phi (see `mapping.td_target`).

    The replay buffer gives each transition as an episode of one step.
    """

    def samples(self, module: SwarmModule, episode: SingleAgentEpisode) -> Iterator[TrainSample]:
        graph, next_graph = episode.get_observations()
        if episode.is_terminated:
            targets = blend_with_mean(next_graph.rewards, self.settings)
        else:
            targets = self._bootstrapped_targets(module, next_graph)
        subgraph, agents = self.subsample_agents(module, graph)
        if len(targets) == len(graph):  # otherwise there is one for the mesh
            targets = targets[agents]
        marks = episode.get_actions(0)[agents]
        yield TrainSample(subgraph, marks, targets, importance_weight=episode.get_extra_model_outputs("weights", 0))

    def _bootstrapped_targets(self, module: SwarmModule, next_graph: Any) -> np.ndarray:
        batched = module.to_graph([next_graph])
        online_q = module.networks.action_dist_inputs(batched).cpu().numpy()
        target_q = module.networks.action_dist_inputs(batched, target=True).cpu().numpy()
        return td_target(next_graph.rewards, next_graph.parent, online_q, target_q, self.settings)
