"""The RLlib learners: the losses of PPO and DQN over samples of graphs. Checkpoints name them by this import path.

A minibatch can hold hundreds of thousands of nodes, so its gradient is accumulated over *microbatches*. Each
microbatch's loss is divided by the size of the whole minibatch, and their sum is the minibatch's mean loss.
"""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
from dataclasses import dataclass
from functools import cache, partial
from typing import Any

import numpy as np
import torch
from ray.rllib.algorithms.ppo.torch.ppo_torch_learner import PPOTorchLearner
from ray.rllib.core import DEFAULT_MODULE_ID
from ray.rllib.core.columns import Columns
from ray.rllib.core.learner.torch.torch_learner import TorchLearner
from ray.rllib.core.learner.utils import update_target_network
from ray.rllib.utils.metrics import TD_ERROR_KEY
from torch import Tensor

from asmr.algorithms.connectors import SAMPLES, TrainSample
from asmr.algorithms.mapping import action_values
from asmr.algorithms.settings import Settings
from asmr.envs.rewards import reward_for
from asmr.models.module import RAW_VALUES, SwarmModule
from asmr.models.normalisation import feature_moments

# About this many nodes go through the networks at a time, so that their activations stay in the CPU's cache.
_MICROBATCH_NODES = 4000
_MINIBATCH = "minibatch"  # the key, in a microbatch, of what `summarise_minibatch` returned
_MIN_LEARNING_RATE_FACTOR = 0.01  # of a decaying rate, so that the last iterations still learn
_MIN_ADVANTAGE_STD = 1e-8  # all advantages of a minibatch may be equal
# As in the paper, DQN's temperature falls linearly from 1 to this value, over this fraction of the run.
_FINAL_TEMPERATURE = 0.01
_COOLING_FRACTION = 0.5


class SwarmLearner(TorchLearner):
    """What PPO and DQN have in common: gradient accumulation, the learning rate's decay, and the running statistics.

    A subclass defines `summarise_minibatch`, and `compute_loss_for_module` for one microbatch.
    """

    microbatch_nodes = _MICROBATCH_NODES

    def build(self) -> None:
        super().build()
        self.settings = Settings.parse(self.config.settings)
        # Of the features trained on in this update. The statistics take them afterwards, so all epochs see the same.
        self._pending_moments: list[Tensor] = []
        self._minibatch_metrics: dict[str, Any] = {}

    @property
    def swarm(self) -> SwarmModule:
        """The RLModule, without the wrapper that several learners put around it."""
        return self.module[DEFAULT_MODULE_ID].unwrapped()

    def begin_iteration(self, progress: float, seed: int) -> None:
        """Seed this process, and set the schedules for `progress`, which goes from 0 to 1 over the run."""
        torch.manual_seed(seed)
        np.random.seed(seed)
        if self.settings.decay_learning_rate:
            self._optimizer_lr_schedules.clear()  # or RLlib would put its own rate back after each update
            factor = max(1 - progress, _MIN_LEARNING_RATE_FACTOR)
            self._set_optimizer_lr(self.get_optimizer(), self.config.lr * factor)

    def summarise_minibatch(self, samples: Sequence[TrainSample]) -> Any:
        """Return what the loss of a microbatch needs to know of the whole minibatch."""
        raise NotImplementedError

    def accumulate(self, samples: Sequence[TrainSample]) -> dict[str, Tensor]:
        """Leave the gradient of a minibatch's loss on the parameters, and return that loss by the module's id."""
        self.swarm.zero_grad(set_to_none=True)
        self._minibatch_metrics = {}
        summary = self.summarise_minibatch(samples)
        microbatches = list(self._microbatches(samples))
        total_loss: Tensor | float = 0.0
        for microbatch in microbatches:
            # Several learners exchange their gradients once, in the backward pass of the last microbatch.
            defers_exchange = self.config.num_learners > 1 and microbatch is not microbatches[-1]
            with self.module[DEFAULT_MODULE_ID].no_sync() if defers_exchange else contextlib.nullcontext():
                loss = self._microbatch_loss(microbatch, summary)
                loss.backward()
            total_loss = total_loss + loss.detach()
        return {DEFAULT_MODULE_ID: torch.as_tensor(total_loss)}

    def _update(self, batch: dict[str, Any]) -> tuple[dict, dict, dict]:
        """Take one optimiser step on a minibatch. This replaces RLlib's single forward and backward pass."""
        samples = batch[DEFAULT_MODULE_ID][SAMPLES]
        losses = self.accumulate(samples)
        gradients = {key: parameter.grad for key, parameter in self._params.items() if parameter.grad is not None}
        self.apply_gradients(self.postprocess_gradients(gradients))
        if self.settings.normalisation == "iteration":
            self._add_pending_moments(samples)
        for name, value in self._minibatch_metrics.items():
            reduction = "item_series" if name == TD_ERROR_KEY else "mean"
            self.metrics.log_value((DEFAULT_MODULE_ID, name), value, reduce=reduction)
        return {}, losses, {}

    def after_gradient_based_update(self, *, timesteps: dict[str, Any]) -> None:
        super().after_gradient_based_update(timesteps=timesteps)
        if self._pending_moments:
            self.swarm.update_statistics(self._pending_moments)
        self._pending_moments = []

    def _microbatch_loss(self, samples: list[TrainSample], summary: Any) -> Tensor:
        graphs = [sample.graph for sample in samples]
        batch = {DEFAULT_MODULE_ID: {Columns.OBS: graphs, SAMPLES: samples, _MINIBATCH: summary}}
        with self._autocast():
            outputs = self.module.forward_train(batch)
        return self.compute_losses(fwd_out=outputs, batch=batch)[DEFAULT_MODULE_ID]

    def _autocast(self) -> torch.autocast:
        return torch.autocast(self._device.type, torch.bfloat16, enabled=self.settings.precision == "bfloat16")

    def _add_pending_moments(self, samples: Sequence[TrainSample]) -> None:
        moments = feature_moments(self.swarm.to_graph([sample.graph for sample in samples]))
        if self._pending_moments:
            moments = [new + earlier for new, earlier in zip(moments, self._pending_moments)]
        self._pending_moments = moments

    def _microbatches(self, samples: Sequence[TrainSample]) -> Iterator[list[TrainSample]]:
        """Group the samples, in order, so that a group passes `microbatch_nodes` only if it is a single sample."""
        microbatch: list[TrainSample] = []
        n_nodes = 0
        for sample in samples:
            for patch in self._split_large_sample(sample):
                if microbatch and n_nodes + len(patch.graph) > self.microbatch_nodes:
                    yield microbatch
                    microbatch, n_nodes = [], 0
                microbatch.append(patch)
                n_nodes += len(patch.graph)
        yield microbatch

    def _split_large_sample(self, sample: TrainSample) -> list[TrainSample]:
        """Return samples whose losses add up to this one's. By default it stays whole."""
        return [sample]

    def _concatenated(self, samples: Sequence[TrainSample], field: str) -> Tensor:
        """Join one field of the samples into a tensor, of bool or of float32."""
        column = np.concatenate([getattr(sample, field) for sample in samples])
        if column.dtype != bool:
            column = column.astype(np.float32)
        return torch.as_tensor(column, device=self._device)

    def _agent_mask(self, samples: Sequence[TrainSample]) -> Tensor:
        """Return which nodes of the batched graphs are in the loss, shape (n_nodes,)."""
        masks = [np.arange(len(sample.graph)) < len(sample.actions) for sample in samples]
        return torch.as_tensor(np.concatenate(masks), device=self._device)


def clipped_surrogate(ratios: Tensor, advantages: Tensor, epsilon: float) -> Tensor:
    """Return PPO's clipped objective, min(r A, clip(r, 1 - epsilon, 1 + epsilon) A) (Schulman et al., 2017).

    Args:
        ratios: r = pi(action) / pi_old(action), shape (n_decisions,). The result has this shape.
        advantages: A, shape (n_decisions,).
        epsilon: How far r may move from 1 before the objective stops rewarding it.
    """
    clipped_ratios = ratios.clamp(1 - epsilon, 1 + epsilon)
    return torch.minimum(ratios * advantages, clipped_ratios * advantages)


def explained_variance(values: np.ndarray, targets: np.ndarray) -> float:
    """Return 1 - Var(targets - values) / Var(targets): 1 for a perfect critic, and 0 for a constant one."""
    target_variance = targets.var()
    return float(1 - (targets - values).var() / target_variance) if target_variance else 0.0


@dataclass(frozen=True)
class _PPOMinibatchSummary:
    advantage_mean: float
    advantage_std: float
    n_advantages: int  # which is also the number of values
    is_clipped_value_loss_larger: Callable[[], bool]  # a function, since it is costly and seldom needed


class SwarmPPOLearner(SwarmLearner, PPOTorchLearner):
    """Proximal policy optimisation (PPO; Schulman et al., 2017), with each agent's decision as one term of the loss:

        loss = -mean(clipped_surrogate) + value_weight * mean(value loss) - entropy_weight * mean(entropy)

    Advantages are standardised over the minibatch. There is no KL penalty. Metrics have RLlib's names where it has any.
    """

    def summarise_minibatch(self, samples: Sequence[TrainSample]) -> _PPOMinibatchSummary:
        advantages = np.concatenate([np.asarray(sample.advantages) for sample in samples])
        old_values = np.concatenate([np.asarray(sample.old_values) for sample in samples])
        targets = np.concatenate([sample.targets for sample in samples])
        self._minibatch_metrics["vf_explained_var"] = explained_variance(old_values, targets)
        return _PPOMinibatchSummary(
            advantage_mean=advantages.mean(),
            advantage_std=advantages.std() + _MIN_ADVANTAGE_STD,
            n_advantages=len(advantages),
            is_clipped_value_loss_larger=cache(partial(self._is_clipped_value_loss_larger, samples)),
        )

    def compute_loss_for_module(self, *, module_id: str, config: Any, batch: dict, fwd_out: dict) -> Tensor:
        samples, minibatch = batch[SAMPLES], batch[_MINIBATCH]
        ratios, entropies = self._ratios_and_entropies(fwd_out[Columns.ACTION_DIST_INPUTS], samples)
        advantages = (self._concatenated(samples, "advantages") - minibatch.advantage_mean) / minibatch.advantage_std
        policy_loss = -clipped_surrogate(ratios, advantages, config.clip_param).sum() / minibatch.n_advantages
        value_loss = self._value_losses(fwd_out[RAW_VALUES], samples, minibatch).sum() / minibatch.n_advantages
        entropy = entropies.sum() / minibatch.n_advantages
        self._add_to_metrics(policy_loss=policy_loss, vf_loss=value_loss, entropy=entropy)
        self._add_policy_change_to_metrics(ratios.detach(), config.clip_param, minibatch.n_advantages)
        loss = policy_loss + config.vf_loss_coeff * value_loss
        return loss - self.settings.entropy_weight * entropy if self.settings.entropy_weight else loss

    def _add_to_metrics(self, **shares: Tensor) -> None:
        """Add a microbatch's share to each of the minibatch's means."""
        for name, share in shares.items():
            self._minibatch_metrics[name] = self._minibatch_metrics.get(name, 0.0) + share.item()

    def _add_policy_change_to_metrics(self, ratios: Tensor, epsilon: float, n_advantages: int) -> None:
        """The mean of r - 1 - log r estimates KL(old policy || new policy) without bias, and is never negative."""
        divergences = ratios - 1 - ratios.clamp(min=torch.finfo(ratios.dtype).tiny).log()
        is_clipped = (ratios - 1).abs() > epsilon
        self._add_to_metrics(
            mean_kl_loss=divergences.sum() / n_advantages, clip_fraction=is_clipped.sum() / n_advantages
        )

    def _ratios_and_entropies(self, dist_inputs: Tensor, samples: Sequence[TrainSample]) -> tuple[Tensor, Tensor]:
        """Return the probability ratio pi / pi_old and the policy's entropy, for each advantage."""
        distribution = self.swarm.networks.distribution
        agent_counts = [len(sample.actions) for sample in samples]
        dist_inputs = dist_inputs[self._agent_mask(samples)]
        actions = self._concatenated(samples, "actions")
        log_probabilities = distribution.log_probabilities(dist_inputs, actions, agent_counts)
        ratios = (log_probabilities - self._concatenated(samples, "old_log_probabilities")).exp()
        entropies = distribution.entropies(dist_inputs, agent_counts)
        if len(ratios) != sum(len(sample.targets) for sample in samples):
            # A mesh with one advantage (VDGN) gets one ratio, so that every mesh weighs the same.
            ratios = torch.stack([of_mesh.mean() for of_mesh in ratios.split(agent_counts)])
            entropies = torch.stack([of_mesh.mean() for of_mesh in entropies.split(agent_counts)])
        return ratios, entropies

    def _value_losses(
        self, raw_values: Tensor, samples: Sequence[TrainSample], minibatch: _PPOMinibatchSummary
    ) -> Tensor:
        """Return the loss of each value: the critic's own, or the squared error with value clipping.

        Value clipping takes the larger of the unclipped and the clipped error: for each value with
        `value_clipping=element`, or of their means over the minibatch with `value_clipping=batch`.
        """
        if not self.swarm.networks.critic.uses_value_clipping:
            return self._critic_losses(raw_values, samples)
        unclipped, clipped = self._squared_value_errors(raw_values, samples)
        if self.settings.value_clipping == "element":
            return torch.maximum(unclipped, clipped)
        if torch.equal(unclipped, clipped):  # spares the pass over the whole minibatch
            return unclipped
        return clipped if minibatch.is_clipped_value_loss_larger() else unclipped

    def _critic_losses(self, raw_values: Tensor, samples: Sequence[TrainSample]) -> Tensor:
        privileged = np.concatenate([np.asarray(sample.graph.privileged)[: len(sample.actions)] for sample in samples])
        return self.swarm.networks.critic.losses(
            raw_values[self._agent_mask(samples)],
            self._concatenated(samples, "targets"),
            torch.as_tensor(privileged, device=self._device),
        )

    def _squared_value_errors(self, raw_values: Tensor, samples: Sequence[TrainSample]) -> tuple[Tensor, Tensor]:
        """Return (V - target)**2, and the same with V clipped to within `value_clip` of its old value."""
        values = raw_values[self._agent_mask(samples)] if reward_for(self.settings).is_local else raw_values
        targets = self._concatenated(samples, "targets")
        old_values = self._concatenated(samples, "old_values")
        max_change = self.settings.value_clip or math.inf
        clipped_values = values.clamp(old_values - max_change, old_values + max_change)
        return (values - targets).square(), (clipped_values - targets).square()

    @torch.no_grad()
    def _is_clipped_value_loss_larger(self, samples: Sequence[TrainSample]) -> bool:
        """Decide for a whole minibatch, in a pass without gradients or dropout.

        Its microbatches are differentiated one by one, so none of them can wait for the others' losses.
        """
        excess = 0.0
        for microbatch in self._microbatches(samples):
            with self._autocast():
                graph = self.swarm.to_graph([sample.graph for sample in microbatch])
                raw_values = self.swarm.networks.raw_values(graph)
            unclipped, clipped = self._squared_value_errors(raw_values, microbatch)
            excess += (clipped - unclipped).sum().item()
        return excess > 0

    def _split_large_sample(self, sample: TrainSample) -> list[TrainSample]:
        """Cut a large mesh into patches, if each agent's loss depends on its receptive field alone.

        Neighbouring elements have near numbers, so a range of numbers is a patch with few halo nodes.
        """
        n_patches = len(sample.actions) // self.microbatch_nodes
        is_loss_local = reward_for(self.settings).is_local and self.swarm.networks.distribution.is_local
        hops = self.swarm.networks.hops
        if n_patches < 2 or not is_loss_local or hops is None:
            return [sample]
        patches = np.array_split(np.arange(len(sample.actions)), n_patches)
        return [sample.restricted_to(agents, hops) for agents in patches]


class SwarmDQNLearner(SwarmLearner):
    """Deep Q-learning (DQN; Mnih et al., 2015), with double-Q targets, dueling networks and prioritised replay:

        loss = mean over transitions of importance_weight * mean over agents of Huber(Q(s, a) - target)

    A transition's mean absolute TD error becomes its priority in the replay buffer (Schaul et al., 2016).
    """

    def begin_iteration(self, progress: float, seed: int) -> None:
        super().begin_iteration(progress, seed)
        temperature = 1 - (1 - _FINAL_TEMPERATURE) / _COOLING_FRACTION * progress
        self.swarm.temperature.fill_(max(_FINAL_TEMPERATURE, temperature))

    def summarise_minibatch(self, samples: Sequence[TrainSample]) -> int:
        return len(samples)

    def compute_loss_for_module(self, *, module_id: str, config: Any, batch: dict, fwd_out: dict) -> Tensor:
        samples, n_transitions = batch[SAMPLES], batch[_MINIBATCH]
        q_by_sample = fwd_out[Columns.ACTION_DIST_INPUTS].split([len(sample.graph) for sample in samples])
        td_errors = self._minibatch_metrics.setdefault(TD_ERROR_KEY, [])
        losses = []
        for sample, q_values in zip(samples, q_by_sample):
            marks = self._concatenated([sample], "actions")
            targets = self._concatenated([sample], "targets")
            predicted = action_values(q_values[: len(marks)], marks, self.settings)
            losses.append(sample.importance_weight * torch.nn.functional.huber_loss(predicted, targets))
            td_errors.append((predicted - targets).abs().mean().item())
        return torch.stack(losses).sum() / n_transitions

    def after_gradient_based_update(self, *, timesteps: dict[str, Any]) -> None:
        """Also move the target network by Polyak averaging: target = (1 - tau) target + tau online."""
        super().after_gradient_based_update(timesteps=timesteps)
        networks = self.swarm.networks
        update_target_network(main_net=networks.policy, target_net=networks.target, tau=self.config.tau)
