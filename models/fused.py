"""What lies between the matrix products of the paper's step, each in one pass over the memory, with its gradient."""

from typing import Any

import numpy as np
import torch
from torch import Tensor, nn

from asmr.models import kernels

_MOST_THREADS = 2  # the kernels use one, and torch's own operations use them all


def serves(states: Tensor) -> bool:
    is_known = states.is_cpu and states.dtype in (torch.float32, torch.bfloat16)
    return is_known and torch.get_num_threads() <= _MOST_THREADS


def activate_edges(own: Tensor, sent: Tensor, received: Tensor, edge_index: Tensor) -> Tensor:
    """LeakyReLU(own + sent[sender] + received[receiver])."""
    return _ActivateEdges.apply(own, sent, received, edge_index)


def residual_norm(
    states: Tensor, hidden: Tensor, last: nn.Linear, norm: nn.LayerNorm, receivers: Tensor | None = None, nodes: int = 0
) -> tuple[Tensor, Tensor]:
    """norm(states + LeakyReLU(last(hidden))); and for edges, its mean at each of the nodes that receive them."""
    receivers = torch.empty(0, dtype=torch.int64) if receivers is None else receivers
    shares = 1 / torch.bincount(receivers, minlength=nodes).clamp_(min=1)
    update = nn.functional.linear(hidden, last.weight)
    parameters = torch.stack([last.bias, norm.weight, norm.bias])
    return _ResidualNorm.apply(states, update, parameters, norm.eps, receivers, shares)


def _arrays(*tensors: Tensor) -> list[np.ndarray]:
    """Views, so that kernels can write to them. NumPy has no bfloat16."""
    plain = [tensor.detach().contiguous() for tensor in tensors]
    return [(own.view(torch.uint16) if own.dtype == torch.bfloat16 else own).numpy() for own in plain]


class _ActivateEdges(torch.autograd.Function):
    @staticmethod
    def forward(ctx: Any, own: Tensor, sent: Tensor, received: Tensor, edge_index: Tensor) -> Tensor:
        hidden = own.new_empty(own.shape)
        kernels.activate_edges(*_arrays(own, sent, received, edge_index, hidden))
        ctx.save_for_backward(hidden, edge_index)
        ctx.nodes = sent.shape
        return hidden

    @staticmethod
    def backward(ctx: Any, d_hidden: Tensor) -> tuple:  # type: ignore[override]
        d_own = d_hidden.new_empty(d_hidden.shape)
        d_sent, d_received = torch.zeros(ctx.nodes), torch.zeros(ctx.nodes)
        kernels.activate_edges_backward(*_arrays(*ctx.saved_tensors, d_hidden, d_own, d_sent, d_received))
        return d_own, d_sent, d_received, None


class _ResidualNorm(torch.autograd.Function):
    @staticmethod
    def forward(
        ctx: Any, states: Tensor, update: Tensor, parameters: Tensor, epsilon: float, receivers: Tensor, shares: Tensor
    ) -> tuple[Tensor, Tensor]:
        result = states.new_empty(states.shape)
        means = torch.zeros(len(shares), states.shape[1])
        moments = torch.empty(len(states), 2)
        inputs = _arrays(states, update, parameters)
        kernels.residual_norm(*inputs, epsilon, *_arrays(receivers, shares, result, means, moments))
        ctx.save_for_backward(states, update, parameters, moments, receivers, shares)
        ctx.set_materialize_grads(False)
        return result, means.to(states.dtype)

    @staticmethod
    def backward(ctx: Any, *d_outputs: Tensor | None) -> tuple:
        states, _, parameters, *_ = saved = ctx.saved_tensors
        incoming = [states[:0] if gradient is None else gradient for gradient in d_outputs]
        gradients = [states.new_empty(states.shape), states.new_empty(states.shape), torch.zeros_like(parameters)]
        kernels.residual_norm_backward(*_arrays(*saved, *incoming, *gradients))
        return *gradients, None, None, None
