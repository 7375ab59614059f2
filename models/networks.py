"""The policy, value and Q networks."""

import copy
from collections.abc import Callable, Sequence
from dataclasses import replace
from functools import partial
from typing import Any, cast

import numpy as np
import torch
from torch import Tensor, nn
from torch_geometric.utils import scatter

from asmr.envs.features.residual import SCORE
from asmr.envs.observation import Observation
from asmr.errors import InputError
from asmr.models import padding, user_networks
from asmr.models.critics import critic_for
from asmr.models.distributions import distribution_for
from asmr.models.graph import EDGE_FEATURES, Graph
from asmr.models.layers import GATStep, MPNStep, RawEdges, SAGEStep, VDGNStep
from asmr.models.normalisation import Normaliser, feature_moments
from asmr.models.policy_file import POLICY_PREFIXES, PolicyFile
from asmr.models.settings import ModelSettings

_N_DIST_INPUTS = 2  # for each element; see `distributions`
# A small last layer makes the first policy nearly undecided (Andrychowicz et al., 2021).
_POLICY_OUTPUT_GAIN = 0.01
_TRIANGLE_FACETS = 3


class GraphNetwork(nn.Module):
    """An encoder, a processor and a decoder: a linear embedding of each node, message passing, and an MLP head.

    It has the interface of a user's network, and may be the base class of one. As it is it passes no messages, and is
    `network=mlp`. Subclasses override `build_processor` and `process`.

    Args:
        node_features: Of each node.
        edge_features: Of each edge.
        outputs: For each node.
        width: Of the hidden states.
        message_steps: The number of message-passing steps.
        output_gain: If given, the last layer starts with its weights scaled by this, and with no bias.
    """

    rounds = 1  # how many times the stack of steps is applied, with the same weights

    def __init__(
        self,
        node_features: int,
        edge_features: int,
        outputs: int,
        width: int = 64,
        message_steps: int = 2,
        output_gain: float | None = None,
    ) -> None:
        super().__init__()
        # Layers draw their weights as they are made, so what a seed gives depends on the order of these lines.
        self.node_embedding = nn.Linear(node_features, width)
        self.build_processor(edge_features, width, message_steps)
        hidden_layers = self.hidden_head_layers(width)
        output_layer = nn.Linear(width, outputs)
        if output_gain is not None:
            output_layer.weight.data *= output_gain
            output_layer.bias.data.zero_()
        self.head = nn.Sequential(nn.Linear(width, width), *hidden_layers, output_layer)

    def build_processor(self, edge_features: int, width: int, message_steps: int) -> None:
        """Make the layers that `process` uses."""

    def hidden_head_layers(self, width: int) -> list[nn.Module]:
        """Make what lies between the head's first and last linear layers."""
        return [nn.Tanh(), nn.Linear(width, width), nn.Tanh()]

    def process(self, x: Tensor, edge_index: Tensor, edge_attr: Tensor) -> Tensor:
        """Pass messages: map the embedded nodes to their final states, both of shape (n_nodes, width)."""
        return x

    def forward(self, x: Tensor, edge_index: Tensor, edge_attr: Tensor, batch: Tensor) -> Tensor:
        """Return the outputs of each node, shape (n_nodes, outputs). The arguments are PyTorch Geometric's."""
        return _in_float32(self.head, self.process(self._embedded(x), edge_index, edge_attr))

    def forward_on_table(self, graph: Graph, edge_dropout: float = 0) -> Tensor:
        """Compute what `forward` does, but faster: from the graph's table of neighbours, and padded where that pays."""
        n_nodes = len(graph.nodes)
        if padding.is_worthwhile(graph):
            graph = padding.pad_nodes(graph)
        x = self._process_table(self._embedded(graph.nodes), graph, edge_dropout)
        return _in_float32(self.head, x[:n_nodes])

    def _process_table(self, x: Tensor, graph: Graph, edge_dropout: float) -> Tensor:
        """Do what `process` does. A subclass that `_NETWORKS` lists overrides both."""
        return x

    def _embedded(self, nodes: Tensor) -> Tensor:
        x = _in_float32(self.node_embedding, nodes)
        return x.to(torch.get_autocast_dtype(x.device.type)) if torch.is_autocast_enabled(x.device.type) else x


def _in_float32(layers: nn.Module, inputs: Tensor) -> Tensor:
    """Apply layers outside autocast.

    Small penalties and late rewards differ by less than bfloat16 resolves, and `paper` learns worse without this.
    """
    with torch.autocast(inputs.device.type, enabled=False):
        return layers(inputs.float())


class SAGENetwork(GraphNetwork):
    """GraphSAGE steps, with a shallower head. `inference` repeats this network in NumPy."""

    def build_processor(self, edge_features: int, width: int, message_steps: int) -> None:
        self.steps = nn.ModuleList(SAGEStep(width) for _ in range(message_steps))

    def hidden_head_layers(self, width: int) -> list[nn.Module]:
        return [nn.LeakyReLU(inplace=True)]

    def forward(self, x: Tensor, edge_index: Tensor, edge_attr: Tensor, batch: Tensor) -> Tensor:
        x = nn.functional.leaky_relu(self._embedded(x))
        senders, receivers = edge_index[:, edge_index[0] != edge_index[1]]
        # A cell has dim + 1 facets, which is the most neighbours that any has in its mesh, and at least three.
        degrees = torch.bincount(receivers, minlength=len(x))
        facets = scatter(degrees, batch, reduce="max").clamp(min=_TRIANGLE_FACETS)[batch, None]
        for step in self.steps:
            x = cast(SAGEStep, step).on_edges(x, senders, receivers, facets)
        return _in_float32(self.head, x)

    def _process_table(self, x: Tensor, graph: Graph, edge_dropout: float) -> Tensor:
        x = nn.functional.leaky_relu_(x)
        neighbours = graph.senders[:, 1:].contiguous()
        for step in self.steps:
            x = step(x, neighbours)
        return x


class MPNNetwork(GraphNetwork):
    """The paper's network, whose steps update edge states as well as node states."""

    step_class: type[nn.Module] = MPNStep

    def build_processor(self, edge_features: int, width: int, message_steps: int) -> None:
        self.steps = nn.ModuleList(self.step_class(width) for _ in range(message_steps))
        self.edge_embedding = nn.Linear(edge_features, width)

    def process(self, x: Tensor, edge_index: Tensor, edge_attr: Tensor) -> Tensor:
        e = self.edge_embedding(edge_attr)
        raw_edges: RawEdges | None = RawEdges(edge_attr, self.edge_embedding)
        for _ in range(self.rounds):
            for step in self.steps:
                x, e = step(x, e, edge_index, raw_edges)
                raw_edges = None  # e is no longer their embedding
        return x

    def _process_table(self, x: Tensor, graph: Graph, edge_dropout: float) -> Tensor:
        if not self.steps:
            return x
        edge_index, edge_attr = graph.edges(edge_dropout)
        if padding.is_worthwhile(graph):
            edge_index, edge_attr = padding.pad_edges(edge_index, edge_attr, dummy_node=sum(graph.node_counts))
        return self.process(x, edge_index, edge_attr)


class GATNetwork(MPNNetwork):
    """The paper's network, with attention as its node update."""

    step_class = GATStep


class VDGNNetwork(MPNNetwork):
    """The attention network of the baseline VDGN."""

    step_class = VDGNStep
    rounds = 2


# By the setting `network`.
_NETWORKS: dict[str, type[GraphNetwork]] = {
    "mlp": GraphNetwork,
    "sage": SAGENetwork,
    "mpn": MPNNetwork,
    "gat": GATNetwork,
    "vdgn": VDGNNetwork,
}


def check_user_network(settings: ModelSettings, n_features: int) -> None:
    """Raise an `InputError` if the user's network cannot serve as the run's policy."""
    user_networks.check(settings, n_features, _n_policy_outputs(settings))


def _n_policy_outputs(settings: ModelSettings) -> int:
    return _N_DIST_INPUTS if settings.backbone == "ppo" else _N_DIST_INPUTS + 1


class Networks(nn.Module):
    """All that a run learns, with the normalisers of its inputs.

    For PPO these are `policy` and `value`, which share no weights. For DQN, `policy` is the online Q network and
    `target` its slowly following copy. Both are dueling networks: they give an advantage for each action, and a value.
    """

    def __init__(self, settings: ModelSettings, n_features: int) -> None:
        super().__init__()
        self.settings = settings
        self.critic = critic_for(settings)
        self.distribution = distribution_for(settings)
        self.node_normaliser = Normaliser(n_features, settings.variance_floor)
        self.edge_normaliser = Normaliser(1, settings.variance_floor)
        self.policy = self._build(n_features, _n_policy_outputs(settings), _POLICY_OUTPUT_GAIN)
        if settings.backbone == "ppo":
            self.value = self._build(n_features + self.critic.extra_inputs, 1, output_gain=1)
        else:
            self.target = copy.deepcopy(self.policy).requires_grad_(False)

    def _build(self, n_features: int, n_outputs: int, output_gain: float) -> Any:
        settings = self.settings
        if settings.has_user_network:
            return user_networks.build(settings, n_features, n_outputs)
        gain = output_gain if settings.initialisation == "small" else None
        network_class = _NETWORKS[settings.network]
        return network_class(n_features, EDGE_FEATURES, n_outputs, settings.width, settings.message_steps, gain)

    def outputs(self, network: Any, graph: Graph, dropout: bool = False) -> Tensor:
        """Run one of the networks on a normalised graph. `dropout` is for gradient steps."""
        edge_dropout = self.settings.edge_dropout if dropout else 0
        if self.settings.has_user_network:
            return user_networks.run(network, graph, dropout, edge_dropout)
        return network.forward_on_table(graph, edge_dropout)

    @property
    def hops(self) -> int | None:
        """The radius of an element's receptive field, in edges of the graph, or None if it may be the whole mesh."""
        if self.settings.has_user_network:
            return user_networks.receptive_field(self.policy)
        return self.policy.rounds * self.settings.message_steps

    def action_dist_inputs(self, graph: Graph, dropout: bool = False, target: bool = False) -> Tensor:
        """Return the logits, Q-values or Gaussian means of each element's action, shape (n_nodes, 2).

        Args:
            graph: The observations.
            dropout: Whether to drop edges, as in training.
            target: Whether to use DQN's target network.
        """
        network = self.target if target else self.policy
        outputs = self.outputs(network, self._normalised(graph), dropout)
        if self.settings.backbone == "dqn":
            advantages, values = outputs[:, :_N_DIST_INPUTS], outputs[:, _N_DIST_INPUTS:]
            return self.distribution.dueling_q_values(advantages, values, graph)
        if self.settings.warm_start:
            # The network learns a correction to marking by the residual estimator.
            prior_logits = self.settings.warm_start * graph.nodes[:, SCORE, None]
            return outputs + nn.functional.pad(prior_logits, (1, 0))
        return outputs

    def raw_values(self, graph: Graph, dropout: bool = False) -> Tensor:
        """Return what the critic learns, on its own scale: see `Critic.raw_values`."""
        return self.critic.raw_values(partial(self.outputs, self.value, dropout=dropout), self._normalised(graph))

    def values(self, graph: Graph) -> Tensor:
        """Return the expected returns: shape (n_nodes,), or (n_graphs,) if the reward is one number for a mesh."""
        return self.critic.values(self.raw_values(graph), graph)

    def update_statistics(self, moments: Sequence[Tensor]) -> None:
        """Add moments, as `feature_moments` gives them, to the normalisers."""
        node_moments, edge_moments = moments
        self.node_normaliser.update(node_moments)
        self.edge_normaliser.update(edge_moments)

    @torch.no_grad()
    def standardise(self, observation: Observation) -> Observation:
        """Add an observation to the statistics, and return it standardised by them (`normalisation=step`).

        The result keeps the moments of the raw features, so that the learner can add them to its statistics too.
        """
        graph = Graph.from_observations([observation], self.node_normaliser.mean.device)
        node_moments, edge_moments = feature_moments(graph)
        self.update_statistics([node_moments, edge_moments])
        graph = self._normalised(graph)
        return replace(
            observation,
            nodes=graph.nodes.cpu().numpy(),
            distances=graph.distances[:, 1:].cpu().numpy(),
            own_distance=float(graph.distances[0, 0]),
            raw_moments=(node_moments.cpu().numpy(), edge_moments.cpu().numpy()),
        )

    def _normalised(self, graph: Graph) -> Graph:
        if graph.is_standardised:
            return graph
        return replace(graph, nodes=self.node_normaliser(graph.nodes), distances=self.edge_normaliser(graph.distances))


def stored_networks(file: PolicyFile) -> Networks:
    """Build the networks of a policy file, or raise an `InputError` if they are not those that it has weights for."""
    with torch.random.fork_rng(devices=[]):  # loading a policy must not disturb the caller's random numbers
        networks = Networks(file.settings, file.n_features)
    built = {
        name: tuple(value.shape) for name, value in networks.state_dict().items() if name.startswith(POLICY_PREFIXES)
    }
    stored = {name: value.shape for name, value in file.weights.items()}
    if differing := sorted(name for name in {*built, *stored} if built.get(name) != stored.get(name)):
        raise InputError(f"the weights do not fit the network {file.settings.network}, as for {differing[0]}")
    weights = {name: torch.tensor(value) for name, value in file.weights.items()}
    networks.load_state_dict(weights, strict=False)  # the file has no value or target network
    return networks


def torch_inference(file: PolicyFile) -> Callable[[Observation], np.ndarray]:
    """Load a stored policy as a function from an observation to its `action_dist_inputs`, shape (n_elements, 2)."""
    networks = stored_networks(file)

    @torch.no_grad()
    def action_dist_inputs(observation: Observation) -> np.ndarray:
        return networks.action_dist_inputs(Graph.from_observations([observation])).numpy()

    return action_dist_inputs
