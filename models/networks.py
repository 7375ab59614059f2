"""The policy, value and Q networks."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace

import numpy as np
import torch
from torch import Tensor, nn

from asmr.envs.features.residual import SCORE
from asmr.envs.observation import Observation
from asmr.models import padding
from asmr.models.critics import critic_for
from asmr.models.distributions import distribution_for
from asmr.models.graph import Graph
from asmr.models.layers import AttentionBlock, GATStep, MPNStep, SAGEStep
from asmr.models.policy_file import PolicyFile
from asmr.models.settings import OBSERVATION_CLIP, ModelSettings

_STEPS: dict[str, Callable[[int], nn.Module]] = {
    "mpn": MPNStep,
    "gat": GATStep,
    "vdgn": AttentionBlock,
    "sage": SAGEStep,
}


class Normaliser(nn.Module):
    """Standardises by running statistics. They are buffers, so they are synchronised and saved with the weights."""

    count: Tensor
    mean: Tensor
    variance: Tensor

    def __init__(self, features: int, floor: float) -> None:
        super().__init__()
        self.floor = floor  # of the variance
        self.register_buffer("count", torch.zeros((), dtype=torch.int64))
        self.register_buffer("mean", torch.zeros(features))
        self.register_buffer("variance", torch.ones(features))

    def forward(self, x: Tensor) -> Tensor:
        return ((x - self.mean) * (self.variance + self.floor).rsqrt()).clamp_(-OBSERVATION_CLIP, OBSERVATION_CLIP)

    @staticmethod
    def moments(x: Tensor) -> Tensor:
        """(3, F): the count, the sum and the sum of squares. Those of several batches add up."""
        x = x.double()
        return torch.stack([torch.full_like(x[0], len(x)), x.sum(dim=0), x.square().sum(dim=0)])

    def update(self, moments: Tensor) -> None:
        mean, count = self.mean.double(), self.count + moments[0, 0]
        new_mean = (self.count * mean + moments[1]) / count
        squares = (self.count * (self.variance + mean**2) + moments[2]) / count
        self.mean.copy_(new_mean)
        self.variance.copy_((squares - new_mean**2).clamp(min=0))
        self.count.copy_(count)


def _in_full_precision(layers: nn.Module, inputs: Tensor) -> Tensor:
    """Small penalties and late rewards differ by less than bfloat16 resolves, and `paper` learns worse without this."""
    with torch.autocast(inputs.device.type, enabled=False):
        return layers(inputs.float())


class GraphNetwork(nn.Module):
    """Linear embeddings, message passing, and a head that gives `outputs` numbers for each node."""

    def __init__(self, settings: ModelSettings, features: int, outputs: int, gain: float = 1) -> None:
        super().__init__()
        width, self.kind, self.edge_dropout = settings.width, settings.network, settings.edge_dropout
        self.rounds = settings.rounds
        self.node_embedding = nn.Linear(features, width)
        step = _STEPS.get(self.kind)
        self.steps = nn.ModuleList([step(width) for _ in range(settings.message_steps)] if step else [])
        if self.kind in ("mpn", "gat", "vdgn"):
            self.edge_embedding = nn.Linear(1, width)
        hidden = (
            [nn.LeakyReLU(inplace=True)] if self.kind == "sage" else [nn.Tanh(), nn.Linear(width, width), nn.Tanh()]
        )
        last = nn.Linear(width, outputs)
        if settings.initialisation == "small":
            last.weight.data *= gain
            last.bias.data.zero_()
        self.head = nn.Sequential(nn.Linear(width, width), *hidden, last)

    def forward(self, graph: Graph, dropout: bool = False) -> Tensor:
        count = len(graph.nodes)
        pads = padding.pays(graph)
        if pads:
            graph = padding.with_spare_nodes(graph)
        x = _in_full_precision(self.node_embedding, graph.nodes)
        if torch.is_autocast_enabled(x.device.type):
            x = x.to(torch.get_autocast_dtype(x.device.type))
        if self.kind == "sage":
            x, neighbours = nn.functional.leaky_relu_(x), graph.senders[:, 1:].contiguous()
            for step in self.steps:
                x = step(x, neighbours)
        elif self.steps:
            present = graph.present
            if dropout and self.edge_dropout:
                present = present & (torch.rand(present.shape, device=x.device) >= self.edge_dropout)
            edge_index, lengths = graph.edge_index(present), graph.distances[present][:, None]
            if pads:
                edge_index, lengths = padding.with_spare_edges(edge_index, lengths, spare_node=count)
            e = self.edge_embedding(lengths)
            for number, step in enumerate([*self.steps] * self.rounds):
                x, e = step(x, e, edge_index, (lengths, self.edge_embedding) if number == 0 else None)
        return _in_full_precision(self.head, x[:count])


class Networks(nn.Module):
    """The networks of one method: a policy with a value network, or for DQN a Q network with its target."""

    def __init__(self, settings: ModelSettings, features: int) -> None:
        super().__init__()
        self.settings = settings
        self.critic = critic_for(settings)
        self.distribution = distribution_for(settings)
        self.node_normaliser = Normaliser(features, settings.variance_floor)
        self.edge_normaliser = Normaliser(1, settings.variance_floor)
        self.policy = GraphNetwork(settings, features, 2 if settings.backbone == "ppo" else 3, gain=0.01)
        if settings.backbone == "ppo":
            self.value = GraphNetwork(settings, features + self.critic.extra_inputs, 1)
        else:
            self.target = copy.deepcopy(self.policy).requires_grad_(False)

    def preferences(self, graph: Graph, dropout: bool = False, target: bool = False) -> Tensor:
        """(N, 2): what the distribution of the actions takes."""
        outputs = (self.target if target else self.policy)(self._normalised(graph), dropout)
        if self.settings.backbone == "dqn":
            return self.distribution.q_values(outputs[:, :2], outputs[:, 2:], graph)
        if self.settings.warm_start:
            return outputs + nn.functional.pad(self.settings.warm_start * graph.nodes[:, SCORE, None], (1, 0))
        return outputs

    def raw_values(self, graph: Graph, dropout: bool = False) -> Tensor:
        """One value for each element, or for each mesh if the reward is the mesh's. See `values` for their scale."""
        return self.critic.raw_values(lambda seen: self.value(seen, dropout), self._normalised(graph))

    def values(self, graph: Graph) -> Tensor:
        return self.critic.values(self.raw_values(graph), graph)

    def update_statistics(self, moments: Sequence[Tensor]) -> None:
        """From the moments of the nodes and of the distances."""
        self.node_normaliser.update(moments[0])
        self.edge_normaliser.update(moments[1])

    @torch.no_grad()
    def standardise(self, observation: Observation) -> Observation:
        """Count the observation into the statistics, and fix its features as they then make it look."""
        graph = Graph.join([observation], self.node_normaliser.mean.device)
        moments = moments_of(graph)
        self.update_statistics(moments)
        graph = self._normalised(graph)
        return replace(
            observation,
            nodes=graph.nodes.cpu().numpy(),
            distances=graph.distances[:, 1:].cpu().numpy(),
            own_distance=float(graph.distances[0, 0]),
            raw_moments=(moments[0].cpu().numpy(), moments[1].cpu().numpy()),
        )

    def _normalised(self, graph: Graph) -> Graph:
        if graph.is_standardised:
            return graph
        return replace(graph, nodes=self.node_normaliser(graph.nodes), distances=self.edge_normaliser(graph.distances))


def moments_of(graph: Graph) -> list[Tensor]:
    """Of the nodes, and of the distances."""
    return [Normaliser.moments(graph.nodes), Normaliser.moments(graph.distances[graph.present][:, None])]


def torch_inference(file: PolicyFile) -> Callable[[Observation], np.ndarray]:
    """The function from an observation to a stored policy's preferences (N, 2)."""
    networks = Networks(file.settings, len(file.weights["node_normaliser.mean"]))
    networks.load_state_dict(
        networks.state_dict() | {name: torch.tensor(value) for name, value in file.weights.items()}
    )

    @torch.no_grad()
    def preferences(observation: Observation) -> np.ndarray:
        return networks.preferences(Graph.join([observation])).numpy()

    return preferences
