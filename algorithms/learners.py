"""The losses of PPO and DQN over rows of graphs."""

import contextlib
import math
from collections.abc import Callable, Iterator, Sequence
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

from asmr.algorithms.connectors import ROWS, Row
from asmr.algorithms.mapping import q_of
from asmr.algorithms.settings import Settings
from asmr.envs.rewards import REWARDS
from asmr.models.module import SwarmModule
from asmr.models.networks import moments_of

# Graphs go through the networks about this many nodes at a time, so that their activations stay in the cache.
PART_NODES = 4000


class SwarmLearner(TorchLearner):
    """Adds up a minibatch's gradient over parts of it, and keeps the schedules and the normalisation statistics."""

    part_nodes = PART_NODES

    def build(self) -> None:
        super().build()
        self.settings = Settings.parse(self.config.settings)
        self._moments: list[Tensor] = []
        self._losses: dict[str, Any] = {}

    @property
    def swarm(self) -> SwarmModule:
        return self.module[DEFAULT_MODULE_ID].unwrapped()

    def begin_iteration(self, progress: float, seed: int) -> None:
        torch.manual_seed(seed)
        np.random.seed(seed)
        if self.settings.decay_learning_rate:
            self._optimizer_lr_schedules.clear()  # or RLlib would put its own rate back after each update
            self._set_optimizer_lr(self.get_optimizer(), self.config.lr * max(1 - progress, 0.01))

    def summarise(self, rows: Sequence[Row]) -> dict[str, Any]:
        """What the loss of a part needs to know of its whole minibatch."""
        raise NotImplementedError

    def accumulate(self, rows: Sequence[Row]) -> dict[str, Tensor]:
        """Leave the gradient of the minibatch's loss on the parameters."""
        self.swarm.zero_grad(set_to_none=True)
        whole, parts, total = self.summarise(rows), list(self._parts(rows)), 0.0
        module, self._losses = self.module[DEFAULT_MODULE_ID], {}
        for part in parts:
            # Learners exchange their gradients once, in the backward pass of the last part.
            waits = self.config.num_learners > 1 and part is not parts[-1]
            with module.no_sync() if waits else contextlib.nullcontext():
                batch = {DEFAULT_MODULE_ID: {Columns.OBS: [row.graph for row in part], ROWS: part, **whole}}
                with self._precision():
                    outputs = self.module.forward_train(batch)
                loss = self.compute_losses(fwd_out=outputs, batch=batch)[DEFAULT_MODULE_ID]
                loss.backward()
            total = total + loss.detach()
        return {DEFAULT_MODULE_ID: torch.as_tensor(total)}

    def _update(self, batch: dict[str, Any]) -> tuple[dict, dict, dict]:
        rows = batch[DEFAULT_MODULE_ID][ROWS]
        losses = self.accumulate(rows)
        gradients = {key: parameter.grad for key, parameter in self._params.items() if parameter.grad is not None}
        self.apply_gradients(self.postprocess_gradients(gradients))
        if self.settings.normalisation == "iteration":
            self._observe(rows)
        for name, value in self._losses.items():
            self.metrics.log_value(
                (DEFAULT_MODULE_ID, name), value, reduce="item_series" if name == TD_ERROR_KEY else "mean"
            )
        return {}, losses, {}

    def after_gradient_based_update(self, *, timesteps: dict[str, Any]) -> None:
        super().after_gradient_based_update(timesteps=timesteps)
        if self._moments:
            self.swarm.count_moments(self._moments)
        self._moments = []

    def _precision(self) -> torch.autocast:
        return torch.autocast(self._device.type, torch.bfloat16, enabled=self.settings.precision == "bfloat16")

    def _observe(self, rows: Sequence[Row]) -> None:
        moments = moments_of(self.swarm.join([row.graph for row in rows]))
        self._moments = [new + old for new, old in zip(moments, self._moments)] or moments

    def _parts(self, rows: Sequence[Row]) -> Iterator[list[Row]]:
        part: list[Row] = []
        for row in (piece for whole in rows for piece in self._pieces(whole)):
            if part and sum(len(kept.graph) for kept in part) + len(row.graph) > self.part_nodes:
                yield part
                part = []
            part.append(row)
        yield part

    def _pieces(self, row: Row) -> list[Row]:
        return [row]

    def _column(self, rows: Sequence[Row], name: str) -> Tensor:
        column = np.concatenate([getattr(row, name) for row in rows])
        return torch.as_tensor(column if column.dtype == bool else column.astype(np.float32), device=self._device)

    def _in_loss(self, rows: Sequence[Row]) -> Tensor:
        masks = [np.arange(len(row.graph)) < len(row.marks) for row in rows]
        return torch.as_tensor(np.concatenate(masks), device=self._device)


class SwarmPPOLearner(SwarmLearner, PPOTorchLearner):
    def summarise(self, rows: Sequence[Row]) -> dict[str, Any]:
        advantages = np.concatenate([np.asarray(row.advantages) for row in rows])
        return {
            "mean": advantages.mean(),
            "std": advantages.std() + 1e-8,
            "values": len(advantages),
            "clips_values": cache(partial(self._clipped_loss_is_larger, rows)),  # seldom asked, and costly
        }

    def compute_loss_for_module(self, *, module_id: str, config: Any, batch: dict, fwd_out: dict) -> Tensor:
        rows, distribution = batch[ROWS], self.swarm.networks.distribution
        in_loss, sizes = self._in_loss(rows), [len(row.marks) for row in rows]
        logp = distribution.log_probabilities(fwd_out["preferences"][in_loss], self._column(rows, "marks"), sizes)
        ratio = (logp - self._column(rows, "old_log_probabilities")).exp()
        advantages = (self._column(rows, "advantages") - batch["mean"]) / batch["std"]
        if len(advantages) != len(ratio):  # one advantage for a mesh, so one ratio: every mesh weighs the same
            ratio = torch.stack([part.mean() for part in ratio.split(sizes)])
        clipped = ratio.clamp(1 - config.clip_param, 1 + config.clip_param)
        policy_loss = -torch.minimum(ratio * advantages, clipped * advantages).sum() / batch["values"]
        value_loss = self._value_losses(fwd_out["raw_values"], rows, batch["clips_values"]).sum() / batch["values"]
        for name, loss in [("policy_loss", policy_loss), ("vf_loss", value_loss)]:
            self._losses[name] = self._losses.get(name, 0.0) + loss.item()
        return policy_loss + config.vf_loss_coeff * value_loss

    def _pieces(self, row: Row) -> list[Row]:
        """Neighbouring elements have near numbers, so a large mesh cuts into patches with thin rims."""
        count = len(row.marks) // self.part_nodes
        if count < 2 or not (REWARDS[self.settings.reward].is_local and self.swarm.networks.distribution.is_local):
            return [row]
        patches = np.array_split(np.arange(len(row.marks)), count)
        return [row.of_elements(patch, self.settings.hops) for patch in patches]

    def _value_losses(self, raw: Tensor, rows: Sequence[Row], clips_values: Callable[[], bool]) -> Tensor:
        if not (critic := self.swarm.networks.critic).is_clipped:
            privileged = np.concatenate([row.graph.privileged[: len(row.marks)] for row in rows])  # type: ignore[index]
            targets = self._column(rows, "targets")
            return critic.losses(raw[self._in_loss(rows)], targets, torch.as_tensor(privileged, device=self._device))
        plain, clipped = self._squared_misses(raw, rows)
        if self.settings.value_clipping == "element":
            return torch.maximum(plain, clipped)
        return plain if torch.equal(plain, clipped) or not clips_values() else clipped

    def _squared_misses(self, raw: Tensor, rows: Sequence[Row]) -> tuple[Tensor, Tensor]:
        """Of the values, and of the values held near their old ones."""
        values = raw[self._in_loss(rows)] if REWARDS[self.settings.reward].is_local else raw
        targets = self._column(rows, "targets")
        old = self._column(rows, "old_values")
        reach = self.settings.value_clip or math.inf
        clipped = values.clamp(old - reach, old + reach)
        return (values - targets).square(), (clipped - targets).square()

    @torch.no_grad()
    def _clipped_loss_is_larger(self, rows: Sequence[Row]) -> bool:
        """The parts are differentiated one by one, so a pass without gradients or dropout decides for them all."""
        excess = 0.0
        for part in self._parts(rows):
            with self._precision():
                raw = self.swarm.networks.raw_values(self.swarm.join([row.graph for row in part]))
            plain, clipped = self._squared_misses(raw, part)
            excess += (clipped - plain).sum().item()
        return excess > 0


class SwarmDQNLearner(SwarmLearner):
    def begin_iteration(self, progress: float, seed: int) -> None:
        super().begin_iteration(progress, seed)
        self.swarm.temperature.fill_(max(0.01, 1 - 0.99 * 2 * progress))

    def summarise(self, rows: Sequence[Row]) -> dict[str, Any]:
        return {"transitions": len(rows)}

    def compute_loss_for_module(self, *, module_id: str, config: Any, batch: dict, fwd_out: dict) -> Tensor:
        rows, losses = batch[ROWS], []
        for row, q in zip(rows, fwd_out["preferences"].split([len(row.graph) for row in rows])):
            taken = q_of(q[: len(row.marks)], self._column([row], "marks"), self.settings)
            targets = self._column([row], "targets")
            losses.append(row.weight * torch.nn.functional.huber_loss(taken, targets))
            self._losses.setdefault(TD_ERROR_KEY, []).append((taken - targets).abs().mean().item())
        return torch.stack(losses).sum() / batch["transitions"]

    def after_gradient_based_update(self, *, timesteps: dict[str, Any]) -> None:
        super().after_gradient_based_update(timesteps=timesteps)
        networks = self.swarm.networks
        update_target_network(main_net=networks.policy, target_net=networks.target, tau=self.config.tau)
