"""One message-passing step of each kind. Each maps node states x (N, W) and edge states e (E, W) to new ones."""

from typing import cast

import torch
from torch import Tensor, nn
from torch.nn import functional
from torch_geometric.nn import GATConv, GATv2Conv, MessagePassing, SAGEConv

from asmr.models import fused


def mlp(inputs: int, width: int) -> nn.Sequential:
    return nn.Sequential(
        nn.Linear(inputs, width), nn.LeakyReLU(inplace=True), nn.Linear(width, width), nn.LeakyReLU(inplace=True)
    )


class MPNStep(MessagePassing):
    """The paper's step: e = LN(e + MLP(x_sender, x_receiver, e)), then x = LN(x + MLP(x, mean of incoming e))."""

    is_fused = True

    def __init__(self, width: int) -> None:
        super().__init__(aggr="mean")
        self.edge_mlp, self.edge_norm = mlp(3 * width, width), nn.LayerNorm(width)
        self.build_node_update(width)

    def build_node_update(self, width: int) -> None:
        self.node_mlp, self.node_norm = mlp(2 * width, width), nn.LayerNorm(width)

    def forward(
        self, x: Tensor, e: Tensor, edge_index: Tensor, embedded: tuple[Tensor, nn.Linear] | None
    ) -> tuple[Tensor, Tensor]:
        """`embedded` gives the raw edge feature and its embedding, as long as `e` is just that."""
        own, sent, received = self._first_layer(x, e, embedded)
        if self.is_fused and fused.serves(x):
            return self._fused_rest(x, e, edge_index, fused.activate_edges(own, sent, received, edge_index))
        own += sent.index_select(0, edge_index[0])
        own += received.index_select(0, edge_index[1])
        e = self.edge_norm(e + self.edge_mlp[1:](own))
        return self.node_norm(x + self.node_update(x, e, edge_index)), e

    def _fused_rest(self, x: Tensor, e: Tensor, edge_index: Tensor, hidden: Tensor) -> tuple[Tensor, Tensor]:
        edge_layer, node_layer = (cast(nn.Linear, own[2]) for own in (self.edge_mlp, self.node_mlp))
        e, incoming = fused.residual_norm(e, hidden, edge_layer, self.edge_norm, edge_index[1], len(x))
        hidden = self.node_mlp[:2](torch.cat([x, incoming], dim=1))
        x, _ = fused.residual_norm(x, hidden, node_layer, self.node_norm)
        return x, e

    def _first_layer(
        self, x: Tensor, e: Tensor, embedded: tuple[Tensor, nn.Linear] | None
    ) -> tuple[Tensor, Tensor, Tensor]:
        """Its terms from the edge, the sender and the receiver. So nodes are projected once, not once for each edge."""
        first = cast(nn.Linear, self.edge_mlp[0])
        of_sender, of_receiver, of_edge = first.weight.chunk(3, dim=1)
        bias: Tensor = first.bias
        if embedded is not None:
            e, embedding = embedded
            bias = bias + of_edge @ embedding.bias
            of_edge = of_edge @ embedding.weight
        return functional.linear(e, of_edge), functional.linear(x, of_sender), functional.linear(x, of_receiver, bias)

    def node_update(self, x: Tensor, e: Tensor, edge_index: Tensor) -> Tensor:
        return self.node_mlp(torch.cat([x, self.propagate(edge_index, e=e, size=(len(x), len(x)))], dim=1))

    def message(self, e: Tensor) -> Tensor:
        return e


class GATStep(MPNStep):
    """The same edge update, with two-headed attention as the node update."""

    is_fused = False

    def build_node_update(self, width: int) -> None:
        self.attention = GATv2Conv(width, width // 2, heads=2, edge_dim=width, add_self_loops=False)
        self.node_norm = nn.LayerNorm(width)

    def node_update(self, x: Tensor, e: Tensor, edge_index: Tensor) -> Tensor:
        return self.attention(x, edge_index, e)


class AttentionBlock(nn.Module):
    """VDGN's, as the paper's authors built it: two-headed attention, then one layer each for nodes and edges."""

    def __init__(self, width: int) -> None:
        super().__init__()
        self.attention = GATConv(width, width // 2, heads=2, edge_dim=width, add_self_loops=False)
        self.attention_norm = nn.LayerNorm(width)
        self.node_update, self.edge_update = _Residual(width), _Residual(width)

    def forward(self, x: Tensor, e: Tensor, edge_index: Tensor, embedded: object) -> tuple[Tensor, Tensor]:
        attended = self.attention_norm(x + self.attention(x, edge_index, e))
        return self.node_update(attended), self.edge_update(e)


class _Residual(nn.Module):
    def __init__(self, width: int) -> None:
        super().__init__()
        self.linear, self.norm = nn.Linear(width, width), nn.LayerNorm(width)

    def forward(self, states: Tensor) -> Tensor:
        return self.norm(states + self.linear(states).relu())


class SAGEStep(SAGEConv):
    """x = x + LeakyReLU(A x + B mean of the neighbours' x), where a missing neighbour counts as the node itself."""

    def __init__(self, width: int) -> None:
        super().__init__(width, width)

    def forward(self, x: Tensor, neighbours: Tensor) -> Tensor:
        hidden = self.lin_l(_NeighbourMean.apply(x, neighbours))
        # Autocast leaves operations in place alone, so the factors are given the precision of the sum.
        hidden.addmm_(x.to(hidden.dtype), self.lin_r.weight.T.to(hidden.dtype))
        return x + functional.leaky_relu_(hidden)


class _NeighbourMean(torch.autograd.Function):
    """The table is symmetric and all its rows are as long, so the mean is its own adjoint and nothing is scattered."""

    @staticmethod
    def forward(ctx: torch.autograd.function.FunctionCtx, x: Tensor, neighbours: Tensor) -> Tensor:
        ctx.save_for_backward(neighbours)
        return functional.embedding_bag(neighbours, x, mode="sum").div_(neighbours.shape[1])

    @staticmethod
    def backward(ctx: torch.autograd.function.BackwardCFunction, gradient: Tensor) -> tuple[Tensor, None]:  # type: ignore[override]
        return _NeighbourMean.apply(gradient.contiguous(), *ctx.saved_tensors), None
