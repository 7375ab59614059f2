"""The message-passing steps, one class for each value of the setting `network`.

As in PyTorch Geometric, `x` holds the node states, shape (n_nodes, width), `e` the edge states, shape (n_edges, width),
and `edge_index` each edge's sender and receiver, shape (2, n_edges). LN is layer normalisation (Ba et al., 2016).
"""

from typing import NamedTuple, cast

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch_geometric.nn import GATConv, GATv2Conv, MessagePassing, SAGEConv

from asmr.models import fused

_ATTENTION_HEADS = 2  # their outputs are concatenated, so each has half the width


class RawEdges(NamedTuple):
    """What the edge states are made of before the first step: e = embedding(features)."""

    features: Tensor  # shape (n_edges, 1)
    embedding: nn.Linear


def _mlp(n_inputs: int, width: int) -> nn.Sequential:
    return nn.Sequential(
        nn.Linear(n_inputs, width),
        nn.LeakyReLU(inplace=True),
        nn.Linear(width, width),
        nn.LeakyReLU(inplace=True),
    )


class MPNStep(MessagePassing):
    """A step of the message-passing network of ASMR++ (Freymuth et al.), after MeshGraphNets (Pfaff et al., 2021):

        e' = LN(e + MLP(x_sender, x_receiver, e))
        x' = LN(x + MLP(x, mean of the incoming e'))

    A subclass can replace the second MLP by overriding `build_node_update` and `node_update`.
    """

    can_fuse = True  # whether the node update is the one that `_fused_updates` computes

    def __init__(self, width: int) -> None:
        super().__init__(aggr="mean")
        self.edge_mlp = _mlp(3 * width, width)
        self.edge_norm = nn.LayerNorm(width)
        self.build_node_update(width)

    def build_node_update(self, width: int) -> None:
        self.node_mlp = _mlp(2 * width, width)
        self.node_norm = nn.LayerNorm(width)

    def forward(self, x: Tensor, e: Tensor, edge_index: Tensor, raw_edges: RawEdges | None) -> tuple[Tensor, Tensor]:
        """Return the new node and edge states. `raw_edges` may be given in the first step, and only saves time."""
        edge_terms, sender_terms, receiver_terms = self._first_layer_terms(x, e, raw_edges)
        if self.can_fuse and fused.is_applicable(x):
            edge_hidden = fused.activate_edges(edge_terms, sender_terms, receiver_terms, edge_index)
            return self._fused_updates(x, e, edge_index, edge_hidden)
        edge_terms += sender_terms.index_select(0, edge_index[0])
        edge_terms += receiver_terms.index_select(0, edge_index[1])
        e = self.edge_norm(e + self.edge_mlp[1:](edge_terms))
        x = self.node_norm(x + self.node_update(x, e, edge_index))
        return x, e

    def node_update(self, x: Tensor, e: Tensor, edge_index: Tensor) -> Tensor:
        aggregated = self.propagate(edge_index, e=e, size=(len(x), len(x)))
        return self.node_mlp(torch.cat([x, aggregated], dim=1))

    def message(self, e: Tensor) -> Tensor:
        return e

    def _first_layer_terms(self, x: Tensor, e: Tensor, raw_edges: RawEdges | None) -> tuple[Tensor, Tensor, Tensor]:
        """Split the edge MLP's first layer into its terms from the edge, the sender and the receiver.

        The layer is linear, so each node can be multiplied once, rather than once for each of its edges.
        """
        layer = cast(nn.Linear, self.edge_mlp[0])
        sender_weight, receiver_weight, edge_weight = layer.weight.chunk(3, dim=1)
        bias: Tensor = layer.bias
        if raw_edges is not None:
            # The embedding is linear too. Composed with it, the product has one input column instead of `width`.
            e, embedding = raw_edges
            bias = bias + edge_weight @ embedding.bias
            edge_weight = edge_weight @ embedding.weight
        edge_terms = functional.linear(e, edge_weight)
        sender_terms = functional.linear(x, sender_weight)
        receiver_terms = functional.linear(x, receiver_weight, bias)
        return edge_terms, sender_terms, receiver_terms

    def _fused_updates(self, x: Tensor, e: Tensor, edge_index: Tensor, edge_hidden: Tensor) -> tuple[Tensor, Tensor]:
        """Finish the step with the operators of `fused`, given the edge MLP's hidden layer."""
        last_edge_layer = cast(nn.Linear, self.edge_mlp[2])
        last_node_layer = cast(nn.Linear, self.node_mlp[2])
        e, aggregated = fused.residual_norm(e, edge_hidden, last_edge_layer, self.edge_norm, edge_index[1], len(x))
        node_hidden = self.node_mlp[:2](torch.cat([x, aggregated], dim=1))
        x, _ = fused.residual_norm(x, node_hidden, last_node_layer, self.node_norm)
        return x, e


class GATStep(MPNStep):
    """The edge update of `MPNStep`, then graph attention: x' = LN(x + GATv2(x, e')) (Brody et al., 2022)."""

    can_fuse = False

    def build_node_update(self, width: int) -> None:
        head_width = width // _ATTENTION_HEADS
        self.attention = GATv2Conv(width, head_width, heads=_ATTENTION_HEADS, edge_dim=width, add_self_loops=False)
        self.node_norm = nn.LayerNorm(width)

    def node_update(self, x: Tensor, e: Tensor, edge_index: Tensor) -> Tensor:
        return self.attention(x, edge_index, e)


class VDGNStep(nn.Module):
    """The attention block of the VDGN baseline (Yang et al., 2023b), as the authors of ASMR++ built it:

        h = LN(x + GAT(x, e))
        x' = LN(h + ReLU(Linear(h)))
        e' = LN(e + ReLU(Linear(e)))

    GAT is graph attention (Veličković et al., 2018).
    """

    def __init__(self, width: int) -> None:
        super().__init__()
        head_width = width // _ATTENTION_HEADS
        self.attention = GATConv(width, head_width, heads=_ATTENTION_HEADS, edge_dim=width, add_self_loops=False)
        self.attention_norm = nn.LayerNorm(width)
        self.node_update = _ResidualLayer(width)
        self.edge_update = _ResidualLayer(width)

    def forward(self, x: Tensor, e: Tensor, edge_index: Tensor, raw_edges: RawEdges | None) -> tuple[Tensor, Tensor]:
        attended = self.attention_norm(x + self.attention(x, edge_index, e))
        return self.node_update(attended), self.edge_update(e)


class _ResidualLayer(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.linear = nn.Linear(width, width)
        self.norm = nn.LayerNorm(width)

    def forward(self, states: Tensor) -> Tensor:
        return self.norm(states + self.linear(states).relu())


class SAGEStep(SAGEConv):
    """A GraphSAGE step with mean aggregation (Hamilton et al., 2017) and a residual connection:

        x' = x + LeakyReLU(W_r x + W_l (mean of the neighbours' x) + b)

    It has no edge states, which makes it the cheapest step.
    """

    def __init__(self, width: int) -> None:
        super().__init__(width, width)

    def forward(self, x: Tensor, neighbours: Tensor) -> Tensor:
        """Return the new node states. In `neighbours`, shape (n_nodes, dim + 1), a missing one is the node itself."""
        hidden = self.lin_l(_NeighbourMean.apply(x, neighbours))
        # Autocast skips in-place operations, so the factors are cast to the precision of the sum here.
        hidden.addmm_(x.to(hidden.dtype), self.lin_r.weight.T.to(hidden.dtype))
        return x + functional.leaky_relu_(hidden)

    def on_edges(self, x: Tensor, senders: Tensor, receivers: Tensor, facets: Tensor) -> Tensor:
        """Do the same from a list of edges without self-loops, and each node's number of facets, shape (n_nodes, 1)."""
        differences = torch.zeros_like(x).index_add(0, receivers, x[senders] - x[receivers])
        return x + functional.leaky_relu(self.lin_l(x + differences / facets) + self.lin_r(x))


class _NeighbourMean(torch.autograd.Function):
    """Averages x over each node's neighbours.

    Adjacency is symmetric and every node has equally many entries, so this linear map is its own adjoint. The backward
    pass can then gather too, which is faster than the scatter that autograd would use.
    """

    @staticmethod
    def forward(ctx: torch.autograd.function.FunctionCtx, x: Tensor, neighbours: Tensor) -> Tensor:
        ctx.save_for_backward(neighbours)
        sums = functional.embedding_bag(neighbours, x, mode="sum")
        return sums.div_(neighbours.shape[1])

    @staticmethod
    def backward(ctx: torch.autograd.function.BackwardCFunction, gradient: Tensor) -> tuple[Tensor, None]:  # type: ignore[override]
        return _NeighbourMean.apply(gradient.contiguous(), *ctx.saved_tensors), None
