"""The critics: how the value network's output becomes a value, a loss and an advantage.

Each reward in `envs.rewards` names its critic. The *raw value* is the number that the network learns. The *value* is
the expected return that it stands for. A critic may use `Graph.privileged`, which the policy never sees (an asymmetric
actor-critic; Pinto et al., 2018).
"""

from collections.abc import Callable
from dataclasses import replace
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional
from torch_geometric.nn import global_add_pool, global_mean_pool

from asmr.envs.rewards import reward_for
from asmr.models.graph import Graph
from asmr.models.settings import ModelSettings

# Maps a graph to the outputs of its nodes, shape (n_nodes, 1).
ValueNetwork = Callable[[Graph], Tensor]
# Maps one number for each element of a mesh to their sum over the neighbourhood of each agent in the loss.
NeighbourhoodSum = Callable[[np.ndarray], np.ndarray]


class Critic:
    """The paper's critic: the network's output is each element's value."""

    extra_inputs: ClassVar[int] = 0  # node features that the value network has beyond the policy's
    # Whether its loss is the squared error with PPO's value clipping. If not, it defines `losses`.
    uses_value_clipping: ClassVar[bool] = True

    def raw_values(self, network: ValueNetwork, graph: Graph) -> Tensor:
        """Run the value network. Returns shape (n_nodes,), or (n_graphs,) if the reward is one number for a mesh."""
        return network(graph)[:, 0]

    def values(self, raw_values: Tensor, graph: Graph) -> Tensor:
        """Convert raw values to expected returns, of the same shape."""
        return raw_values

    def losses(self, raw_values: Tensor, targets: Tensor, privileged: Tensor) -> Tensor:
        """Return each agent's value loss, given its target return. All have shape (n_agents,)."""
        raise NotImplementedError

    def pooled_advantages(self, advantages: np.ndarray, values: np.ndarray, pool: NeighbourhoodSum) -> np.ndarray:
        """Return the advantage that each agent is trained with, shape (n_agents,).

        Args:
            advantages: Each element's target return less its value, shape (n_elements,).
            values: Shape (n_elements,).
            pool: Sums over each agent's neighbourhood, which with `credit_hops=0` is its element alone.
        """
        return pool(advantages)

    def pooled_q(self, q_taken: Any) -> Any:
        """For DQN, combine the Q-values of one mesh's actions as `raw_values` combines values. Arrays or tensors."""
        return q_taken


class MeshMeanCritic(Critic):
    """One value for each mesh: the mean of its elements' outputs."""

    def raw_values(self, network: ValueNetwork, graph: Graph) -> Tensor:
        return global_mean_pool(network(graph), graph.batch(), graph.n_graphs)[:, 0]


class MeshSumCritic(Critic):
    """One value for each mesh: the sum of its elements' outputs (value decomposition; Sunehag et al., 2018)."""

    def raw_values(self, network: ValueNetwork, graph: Graph) -> Tensor:
        return global_add_pool(network(graph), graph.batch(), graph.n_graphs)[:, 0]

    def pooled_q(self, q_taken: Any) -> Any:
        return q_taken.sum()[None]


class LogCostCritic(Critic):
    """Learns log(1 + cost), where the cost is minus the return, since costs span decades.

    Its privileged input is log E, where E is the element's true error in units of the element penalty.
    """

    extra_inputs = 1
    uses_value_clipping = False

    # An element with the error E ends up costing about this root of E.
    COST_ROOT = 3
    MAX_LOG_COST = 30  # keeps the cost finite in float32
    MIN_TARGET = 1e-3  # of 1 + cost, which has a logarithm only if it is positive
    # The loss is linear beyond this log ratio, so that one missed peak does not swamp the batch.
    MAX_EXPONENTIAL_LOG_RATIO = 2
    MAX_ADVANTAGE = 3  # limits the pull of outliers on the policy

    def raw_values(self, network: ValueNetwork, graph: Graph) -> Tensor:
        """The network corrects a first guess, log(1 + E) / 3."""
        nodes = torch.cat([graph.nodes, graph.privileged / self.COST_ROOT], dim=1)
        correction = network(replace(graph, nodes=nodes))
        first_guess = functional.softplus(graph.privileged) / self.COST_ROOT
        return (correction + first_guess)[:, 0]

    def values(self, raw_values: Tensor, graph: Graph) -> Tensor:
        return -raw_values.clamp(max=self.MAX_LOG_COST).expm1()

    def losses(self, raw_values: Tensor, targets: Tensor, privileged: Tensor) -> Tensor:
        """Return half the gamma deviance (McCullagh and Nelder, 1989).

            r - log r - 1, with r = (1 + target cost) / (1 + predicted cost)

        It is relative, like a squared error of logarithms. Unlike that, it is least at the mean of the targets, as
        bootstrapping needs.
        """
        log_ratio = (1 - targets).clamp(min=self.MIN_TARGET).log() - raw_values
        capped = log_ratio.clamp(max=self.MAX_EXPONENTIAL_LOG_RATIO)
        ratio = capped.exp() * (1 + log_ratio - capped)  # exp(log_ratio), continued by its tangent beyond the cap
        return ratio - log_ratio - 1

    def pooled_advantages(self, advantages: np.ndarray, values: np.ndarray, pool: NeighbourhoodSum) -> np.ndarray:
        """Divide each neighbourhood's advantage by its expected cost."""
        relative = pool(advantages) / pool(1 + np.abs(values))
        return np.clip(relative, -self.MAX_ADVANTAGE, self.MAX_ADVANTAGE)


class CountScaledCritic(Critic):
    """Learns the cost per final element: value = -raw value * count. For the method `adapt`.

    Its privileged input is the count: how many elements of the final mesh are expected to lie in the agent's element.
    """

    uses_value_clipping = False

    TYPICAL_COST = 1.5  # of a final element: 1 for itself, and the rest for its error
    HUBER_DELTA = 3  # twice the typical cost; the loss is linear beyond it
    NOISE_EXPONENT = 0.6  # the noise of a sum of n costs grows as n**0.5 if they are independent, and as n if equal
    MAX_ADVANTAGE = 15  # limits the pull of outliers on the policy

    def raw_values(self, network: ValueNetwork, graph: Graph) -> Tensor:
        return network(graph)[:, 0] + self.TYPICAL_COST

    def values(self, raw_values: Tensor, graph: Graph) -> Tensor:
        return -raw_values * graph.privileged[:, 0]

    def losses(self, raw_values: Tensor, targets: Tensor, privileged: Tensor) -> Tensor:
        """Return the Huber loss between the predicted and the target cost, each divided by 1 + count."""
        counts = privileged
        predicted_costs = raw_values * counts / (1 + counts)
        target_costs = -targets / (1 + counts)
        return functional.huber_loss(predicted_costs, target_costs, "none", delta=self.HUBER_DELTA)

    def pooled_advantages(self, advantages: np.ndarray, values: np.ndarray, pool: NeighbourhoodSum) -> np.ndarray:
        """Divide each neighbourhood's advantage by the noise that is expected of its cost."""
        relative = pool(advantages) / pool(1 + np.abs(values)) ** self.NOISE_EXPONENT
        return np.clip(relative, -self.MAX_ADVANTAGE, self.MAX_ADVANTAGE)


# By the names that the rewards give.
_CRITICS = {
    "plain": Critic(),
    "mesh mean": MeshMeanCritic(),
    "mesh sum": MeshSumCritic(),
    "log cost": LogCostCritic(),
    "count scaled": CountScaledCritic(),
}


def critic_for(settings: ModelSettings) -> Critic:
    """Return the critic that the run's reward names."""
    return _CRITICS[reward_for(settings).critic]
