"""The networks, and that each fast path computes what the textbook one does."""

import copy

import numpy as np
import pytest
import torch
from support import plain
from torch_geometric.nn import SAGEConv

from asmr.algorithms.settings import resolve
from asmr.envs.settings import EnvSettings
from asmr.envs.swarm import SwarmEnv
from asmr.models import padding
from asmr.models.critics import critic_for
from asmr.models.graph import Graph
from asmr.models.inference import SageInference
from asmr.models.layers import SAGEStep
from asmr.models.networks import Networks, torch_inference
from asmr.models.normalisation import Normaliser
from asmr.models.policy_file import PolicyFile


def build(**changes):
    settings = resolve({"task": "laplace-small", "width": 16, "message_steps": 2} | changes)
    env = SwarmEnv(settings.only(EnvSettings))
    graph = env.step(np.arange(len(env.reset(seed=0)[0])) % 2 == 0)[0]
    torch.manual_seed(0)
    networks = Networks(settings, graph.nodes.shape[1])
    networks.node_normaliser.update(Normaliser.moments(torch.tensor(graph.nodes)))
    networks.policy.head[-1].weight.data *= 100
    return networks, graph


@pytest.mark.parametrize("network", ["mpn", "gat", "sage", "mlp"])
def test_equivariant_and_local(network):
    networks, graph = build(network=network)
    order = np.random.default_rng(0).permutation(len(graph))
    for function in (networks.action_dist_inputs, networks.values):
        whole = function(Graph.from_observations([graph]))
        assert torch.allclose(
            function(Graph.from_observations([graph, graph.subgraph(order)]))[len(graph) :], whole[order], atol=1e-4
        )
        subgraph = graph.around(order[:3], 2)
        assert len(subgraph) < len(graph)
        assert torch.allclose(function(Graph.from_observations([subgraph]))[:3], whole[order[:3]], atol=1e-4)


@pytest.mark.parametrize("has_kernels", [True, False], ids=["few threads", "many threads or a GPU"])
def test_fused_step_has_the_plain_outputs_and_gradients(has_kernels, monkeypatch):
    monkeypatch.setattr("asmr.models.fused.is_applicable", lambda states: has_kernels)
    fused, graph = build(preset="paper")
    unfused = copy.deepcopy(fused)
    plain.unfuse(unfused.policy)
    outputs = []
    for networks in (fused, unfused):
        torch.manual_seed(1)
        outputs.append(networks.action_dist_inputs(Graph.from_observations([graph]), dropout=True))
        outputs[-1].square().mean().backward()
    assert torch.allclose(*outputs, atol=1e-5)
    for ours, theirs in zip(fused.policy.parameters(), unfused.policy.parameters(), strict=True):
        assert torch.allclose(ours.grad, theirs.grad, atol=1e-5)


@pytest.mark.parametrize("network", ["mpn", "gat", "vdgn", "sage", "mlp"])
def test_padding_changes_no_output_or_gradient(network, monkeypatch):
    networks, graph = build(network=network, edge_dropout=0 if network in ("sage", "mlp") else 0.1)
    results = []
    for is_padded in (False, True):
        monkeypatch.setattr(padding, "is_worthwhile", lambda graph, is_padded=is_padded: is_padded)
        networks.zero_grad()
        torch.manual_seed(1)
        outputs = networks.action_dist_inputs(Graph.from_observations([graph]), dropout=True)
        outputs.square().mean().backward()
        gradients = [weight.grad.flatten() for weight in networks.policy.parameters() if weight.grad is not None]
        results.append((outputs, torch.cat(gradients)))
    for unpadded, padded in zip(*results):
        assert (padded - unpadded).norm() < 1e-5 * unpadded.norm()


def test_bfloat16_products_have_few_shapes():
    networks, graph = build(preset="paper")
    sizes = set()
    for layer in (networks.policy.node_embedding, networks.policy.edge_embedding):
        layer.register_forward_pre_hook(lambda _, inputs: sizes.add(len(inputs[0])))
    with torch.autocast("cpu", torch.bfloat16):
        for count in range(10, 40):
            assert (
                len(
                    networks.action_dist_inputs(
                        Graph.from_observations([graph.subgraph(np.arange(count))]), dropout=True
                    )
                )
                == count
            )
    assert len(sizes) <= 3


def test_sage_step_is_pytorch_geometrics():
    graph, step = Graph.from_observations([build()[1]]), SAGEStep(4)
    x = torch.randn(len(graph.nodes), 4, requires_grad=True)
    neighbours = graph.senders[:, 1:].contiguous()
    edges = torch.stack([neighbours.flatten(), graph.senders[:, 0].repeat_interleave(3)])
    ours, theirs = step(x, neighbours), x + torch.nn.functional.leaky_relu(SAGEConv.forward(step, x, edges))
    assert torch.allclose(ours, theirs, atol=1e-6)
    assert torch.allclose(*(torch.autograd.grad(y.square().sum(), x)[0] for y in (ours, theirs)), atol=1e-5)


def test_numpy_inference_agrees_with_torch():
    networks, graph = build()
    file = PolicyFile.of(
        networks.settings.model_dump(), {name: value.numpy() for name, value in networks.state_dict().items()}
    )
    expected = networks.action_dist_inputs(Graph.from_observations([graph])).detach().numpy()
    assert np.allclose(SageInference(file)(graph), expected, atol=1e-4)
    assert np.allclose(torch_inference(file)(graph), expected)


@pytest.mark.parametrize(("rate", "differs"), [(0.1, True), (0, False)])
def test_edge_dropout_acts_in_training_only(rate, differs):
    networks, graph = build(preset="paper", edge_dropout=rate)
    outputs = [
        networks.action_dist_inputs(Graph.from_observations([graph]), dropout) for dropout in (False, False, True)
    ]
    assert torch.equal(outputs[0], outputs[1]) and torch.equal(outputs[0], outputs[2]) != differs


def test_gat_replaces_the_node_update():
    names = {network: " ".join(build(network=network)[0].state_dict()) for network in ("mpn", "gat")}
    assert "node_mlp" in names["mpn"] and "node_mlp" not in names["gat"] and "attention" in names["gat"]


def test_vdgn_sums_its_elements_values_and_single_agent_averages_them():
    networks, graph = build(method="vdgn")
    each = networks.outputs(networks.value, networks._normalised(Graph.from_observations([graph])))
    assert networks.values(Graph.from_observations([graph, graph])).tolist() == pytest.approx(
        [each.sum().item()] * 2, rel=1e-4
    )
    networks.critic = critic_for(resolve({"method": "single-agent"}))
    assert networks.values(Graph.from_observations([graph])).item() == pytest.approx(each.mean().item(), rel=1e-4)


def test_dueling_q_values_average_to_the_state_value():
    networks, graph = build(backbone="dqn")
    joined = Graph.from_observations([graph])
    assert torch.allclose(
        networks.action_dist_inputs(joined).mean(dim=1),
        networks.outputs(networks.policy, networks._normalised(joined))[:, 2],
        atol=1e-6,
    )


@pytest.mark.parametrize("network", ["mpn", "gat", "vdgn", "sage", "mlp"])
def test_built_in_networks_have_the_interface_of_a_users(network):
    networks, observation = build(network=network)
    graph = Graph.from_observations([observation, observation])
    outputs = networks.policy(graph.nodes, *graph.edges(), graph.batch())
    assert torch.allclose(outputs, networks.policy.forward_on_table(graph), atol=1e-4)
