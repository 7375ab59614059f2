"""A batch of observations as one graph of tensors, like PyTorch Geometric's `Batch`."""

from collections.abc import Sequence
from dataclasses import dataclass

import numpy as np
import torch
from torch import Tensor

from asmr.envs.observation import Observation

EDGE_FEATURES = 1  # the distance


@dataclass(frozen=True)
class Graph:
    """The disjoint union of several meshes' graphs, with one node for each element.

    An element has at most dim + 1 neighbours, so the edges are stored as a table: row n lists the nodes that send to
    node n. Column 0 is the node itself (a self-loop), and each other column is the neighbour across one facet.

    Attributes:
        nodes: Node features, shape (n_nodes, n_features).
        senders: Shape (n_nodes, dim + 2). Where a facet has no neighbour, the entry is the node itself.
        is_edge: False where a facet has no neighbour, shape (n_nodes, dim + 2).
        distances: The edge feature, the distance between centroids, shape (n_nodes, dim + 2).
        privileged: What only the critic sees, shape (n_nodes, 1).
        node_counts: The number of nodes of each observation.
        is_standardised: Whether the features were standardised when they were observed (`normalisation=step`).
    """

    nodes: Tensor
    senders: Tensor
    is_edge: Tensor
    distances: Tensor
    privileged: Tensor
    node_counts: list[int]
    is_standardised: bool = False

    @classmethod
    def from_observations(cls, observations: Sequence[Observation], device: torch.device | str = "cpu") -> "Graph":
        """Batch the observations, numbering their nodes one after another. Absent features are zero."""

        def tensor(array: np.ndarray) -> Tensor:
            return torch.from_numpy(array).to(device)

        node_counts = [len(observation) for observation in observations]
        senders, is_edge = _sender_table(observations, node_counts)
        return cls(
            nodes=tensor(np.concatenate([observation.nodes for observation in observations])),
            senders=tensor(senders),
            is_edge=tensor(is_edge),
            distances=tensor(_distance_table(observations, node_counts)),
            privileged=tensor(np.concatenate([_privileged(observation) for observation in observations])[:, None]),
            node_counts=node_counts,
            is_standardised=observations[0].raw_moments is not None,
        )

    @property
    def n_graphs(self) -> int:
        return len(self.node_counts)

    def edge_index(self, is_kept: Tensor) -> Tensor:
        """List the senders and receivers of the table's entries where `is_kept`, shape (2, n_edges), as PyG does."""
        receivers = is_kept.nonzero()[:, 0]
        return torch.stack([self.senders[is_kept], receivers])

    def edges(self, dropout: float = 0) -> tuple[Tensor, Tensor]:
        """Return PyG's `edge_index` and `edge_attr`. Each edge is dropped at the rate `dropout` (Rong et al., 2020)."""
        is_kept = self.is_edge
        if dropout:
            is_kept = is_kept & (torch.rand(is_kept.shape, device=is_kept.device) >= dropout)
        return self.edge_index(is_kept), self.distances[is_kept][:, None]

    def batch(self) -> Tensor:
        """Return the number of the observation that each node is from, shape (n_nodes,): PyG's batch vector."""
        return torch.repeat_interleave(torch.tensor(self.node_counts, device=self.nodes.device))


def _sender_table(observations: Sequence[Observation], node_counts: list[int]) -> tuple[np.ndarray, np.ndarray]:
    """Return `Graph.senders` and `Graph.is_edge`."""
    itself = np.arange(sum(node_counts))[:, None]
    local_neighbours = np.concatenate([observation.neighbours for observation in observations])
    has_neighbour = local_neighbours >= 0
    first_nodes = np.cumsum(node_counts) - node_counts
    neighbours = local_neighbours + np.repeat(first_nodes, node_counts)[:, None]
    senders = np.hstack([itself, np.where(has_neighbour, neighbours, itself)])
    is_edge = np.hstack([np.ones(itself.shape, bool), has_neighbour])
    return senders, is_edge


def _distance_table(observations: Sequence[Observation], node_counts: list[int]) -> np.ndarray:
    of_self_loops = np.array([observation.own_distance for observation in observations], np.float32)
    to_neighbours = np.concatenate([_neighbour_distances(observation) for observation in observations])
    return np.hstack([np.repeat(of_self_loops, node_counts)[:, None], to_neighbours])


def _neighbour_distances(observation: Observation) -> np.ndarray:
    if observation.distances is None:
        return np.zeros(observation.neighbours.shape, np.float32)
    return observation.distances


def _privileged(observation: Observation) -> np.ndarray:
    if observation.privileged is None:
        return np.zeros(len(observation), np.float32)
    return observation.privileged
