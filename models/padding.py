"""Rounding a graph's sizes up, with spare nodes and edges that touch none of the real ones.

On a CPU, torch compiles a bfloat16 matrix product anew for each shape, which takes longer than the product itself. No
two graphs have the same size, but a few rounded sizes keep coming back.
"""

from dataclasses import replace

import torch
from torch import Tensor
from torch.nn import functional

from asmr.models.graph import Graph

_SIZES_PER_DOUBLING = 8


def pays(graph: Graph) -> bool:
    return graph.nodes.is_cpu and torch.is_autocast_enabled("cpu")


def with_spare_nodes(graph: Graph) -> Graph:
    """At least one, for the spare edges to end at."""
    count = len(graph.nodes)
    spare = torch.arange(count, _rounded_up(count + 1))
    rows = (0, 0, 0, len(spare))
    return replace(
        graph,
        nodes=functional.pad(graph.nodes, rows),
        senders=torch.cat([graph.senders, spare[:, None].expand(-1, graph.senders.shape[1])]),
        present=functional.pad(graph.present, rows),
        distances=functional.pad(graph.distances, rows),
    )


def with_spare_edges(edge_index: Tensor, lengths: Tensor, spare_node: int) -> tuple[Tensor, Tensor]:
    spare = _rounded_up(len(lengths)) - len(lengths)
    return functional.pad(edge_index, (0, spare), value=spare_node), functional.pad(lengths, (0, 0, 0, spare))


def _rounded_up(count: int) -> int:
    step = max(2 ** count.bit_length() // (2 * _SIZES_PER_DOUBLING), 64)
    return -(-count // step) * step
