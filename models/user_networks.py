"""Build, run and check a network that the setting `network` names as `MODULE:NAME`."""

import copy
import inspect
from collections.abc import Mapping
from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from asmr import plugins
from asmr.envs.observation import Observation
from asmr.errors import InputError, shortened
from asmr.models.graph import EDGE_FEATURES, Graph
from asmr.models.probe import outputs_agree, probe_observation
from asmr.models.settings import ModelSettings

_WEIGHT_NOISE = 0.1  # added for a check, since a layer that starts at zero would hide what it reads


def build(settings: ModelSettings, node_features: int, outputs: int) -> nn.Module:
    """Build the network, and run it once, which gives lazy layers their weights and shows a wrong shape early."""
    name = settings.network
    network_class = plugins.load_function(name, "network")
    with plugins.as_input_error(f"the network {name}"):
        options = _with_parameter_spelling(settings.network_options, network_class)
        network = network_class(node_features, EDGE_FEATURES, outputs, **copy.deepcopy(options))
        if not isinstance(network, nn.Module):
            raise InputError(f"it is a {type(network).__name__}, not a torch.nn.Module")
        graph = Graph.from_observations([_probe(node_features)])
        with torch.no_grad():
            shape = tuple(run(network, graph).shape)
        if shape != (len(graph.nodes), outputs):
            raise InputError(
                f"forward must give the shape (nodes, outputs) = {(len(graph.nodes), outputs)}, not {shape}"
            )
    return network


def _with_parameter_spelling(options: Mapping[str, Any], network_class: Any) -> dict[str, Any]:
    """The keys of our YAML files are read in lower case, but a parameter may be called `K`."""
    parameters = inspect.signature(network_class).parameters
    spellings = {name.lower(): name for name in parameters}
    return {key if key in parameters else spellings.get(key, key): value for key, value in options.items()}


def run(network: nn.Module, graph: Graph, is_training: bool = False, edge_dropout: float = 0) -> Tensor:
    """Return the outputs of each node. Layers such as dropout are in their training mode in gradient steps alone."""
    if network.training != is_training:
        network.train(is_training)
    edge_index, edge_attr = graph.edges(edge_dropout)
    # The features are copied, since the other network and the warm start read them too.
    outputs = network(graph.nodes.clone(), edge_index, edge_attr, graph.batch())
    if not isinstance(outputs, Tensor):
        raise InputError(f"forward must return a tensor, not {shortened(outputs)}")
    if not outputs.isfinite().all():
        raise InputError(f"the network {type(network).__name__} gave outputs that are not finite")
    return outputs.float()


def receptive_field(network: nn.Module) -> int | None:
    """Return how many edges away a node can affect an output, or None if the network does not say."""
    hops = getattr(network, "receptive_field", None)
    if hops is not None and not (isinstance(hops, int) and hops >= 0):
        raise InputError(f"a network's receptive_field is a whole number of edges, not {shortened(hops)}")
    return hops


def check(settings: ModelSettings, node_features: int, outputs: int) -> None:
    """Raise an `InputError` if the network breaks an assumption without which training goes wrong in silence."""
    with torch.random.fork_rng(devices=[]):
        torch.manual_seed(0)
        network = build(settings, node_features, outputs)
        with plugins.as_input_error(f"the network {settings.network}"):
            for weight in network.parameters():
                if weight.requires_grad:
                    weight.data += _WEIGHT_NOISE * torch.randn_like(weight)
            observation = _probe(node_features)
            _check_outputs(network, observation)
            _check_gradients(network, observation)


def _probe(node_features: int) -> Observation:
    return probe_observation(np.zeros(node_features), np.ones(node_features), dim=2)


@torch.no_grad()
def _check_outputs(network: nn.Module, observation: Observation) -> None:
    def outputs_of(*observations: Observation) -> np.ndarray:
        return run(network, Graph.from_observations(observations)).numpy()

    alone = outputs_of(observation)
    if not outputs_agree(outputs_of(observation), alone):
        raise InputError("the same mesh gave different outputs; be random only while `self.training`")
    other = observation.subgraph(np.arange(len(observation) // 4))
    if not outputs_agree(outputs_of(other, observation)[len(other) :], alone):
        raise InputError("a mesh's outputs depend on the other meshes of its batch; pool by `batch`")
    hops = receptive_field(network)
    for node in range(len(observation)) if hops is not None else ():
        if not outputs_agree(outputs_of(observation.around(np.array([node]), hops))[0], alone[node]):
            raise InputError(f"its outputs depend on nodes beyond its receptive_field of {hops}")


def _check_gradients(network: nn.Module, observation: Observation) -> None:
    if not run(network, Graph.from_observations([observation]), is_training=True).requires_grad:
        raise InputError("its outputs have no gradient, so it cannot learn")
