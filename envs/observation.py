"""The observation: a graph with a node for each element, and an edge between elements that share a side."""

from dataclasses import dataclass, field, fields

import numpy as np

from asmr.meshes.mesh import Mesh
from asmr.meshes.transfer.overlap import Overlap

# Node features by name, in the order of their columns. Each is of shape (n_cells,), or one number for all cells.
FeatureColumns = dict[str, np.ndarray | float]


@dataclass(frozen=True, eq=False)
class Observation:
    """Holds the graph of a mesh, and the rewards and agent mapping of the step that led to it.

    The graph is empty after an episode's last step, unless something reads the final mesh.

    Attributes:
        nodes: The node features, shape (n_cells, n_features).
        neighbours: The element across each side, or -1 at the boundary, shape (n_cells, dim + 1).
        distances: The edge feature, which is the distance to each neighbour, shape (n_cells, dim + 1).
        privileged: A feature that only the value network sees, shape (n_cells,).
        rewards: The reward of each agent of the last step, or a single one where it is for the whole mesh.
        parent: Each element's parent among those agents, shape (n_cells,). After remeshing, the meshes' overlap.
        own_distance: The feature of a node's edge to itself, which standardisation moves away from zero.
        raw_moments: Once the features are standardised, the moments that the nodes and the distances had before.
    """

    nodes: np.ndarray
    neighbours: np.ndarray
    distances: np.ndarray | None = None
    privileged: np.ndarray | None = None
    rewards: np.ndarray = field(default_factory=lambda: np.empty(0))
    parent: np.ndarray | Overlap = field(default_factory=lambda: np.empty(0, np.int32))
    own_distance: float = 0.0
    raw_moments: tuple[np.ndarray, np.ndarray] | None = None

    def __len__(self) -> int:
        return len(self.nodes)

    def __eq__(self, other: object) -> bool:
        """Compare by value, as Gymnasium's checker does to see that a seed repeats an episode."""
        return isinstance(other, Observation) and _are_equal(self, other)

    def __deepcopy__(self, memo: dict) -> "Observation":
        return self  # nothing changes it, and Gymnasium and RLlib would copy it in every step

    def subgraph(self, kept: np.ndarray) -> "Observation":
        """Return the graph of the nodes with the indices `kept`, in that order, without rewards or parents."""
        new_index = np.full(len(self) + 1, -1, np.int32)  # the extra entry maps "no neighbour", -1, to itself
        new_index[kept] = np.arange(len(kept))
        return Observation(
            nodes=self.nodes[kept],
            neighbours=new_index[self.neighbours[kept]],
            distances=None if self.distances is None else self.distances[kept],
            privileged=None if self.privileged is None else self.privileged[kept],
            own_distance=self.own_distance,
            raw_moments=self.raw_moments,
        )

    def around(self, seeds: np.ndarray, hops: int | None) -> "Observation":
        """Return the subgraph of all nodes within `hops` edges of the nodes `seeds`, which come first in it.

        A network with that many message-passing steps gives the seeds the same outputs as on the whole graph. With
        None, all nodes are kept.
        """
        if hops is None:
            return self.subgraph(np.concatenate([seeds, np.setdiff1d(np.arange(len(self)), seeds)]))
        is_reached = np.zeros(len(self) + 1, bool)
        is_reached[seeds] = True
        is_reached[-1] = True  # "no neighbour" is never added
        rings = [seeds]
        for _ in range(hops):
            adjacent = np.unique(self.neighbours[rings[-1]])
            rings.append(adjacent[~is_reached[adjacent]])
            is_reached[adjacent] = True
        return self.subgraph(np.concatenate(rings))


def _are_equal(one: object, other: object) -> bool:
    if type(one) is not type(other):
        return False
    if isinstance(one, Observation | Overlap):
        return all(_are_equal(getattr(one, each.name), getattr(other, each.name)) for each in fields(one))
    if isinstance(one, tuple) and isinstance(other, tuple):
        return all(map(_are_equal, one, other))
    return np.array_equal(np.asarray(one), np.asarray(other))


def feature_matrix(columns: FeatureColumns, n_cells: int) -> np.ndarray:
    """Stack named features into an observation's `nodes`, shape (n_cells, n_features)."""
    transposed = np.empty((len(columns), n_cells), np.float32)  # filling rows is faster than filling columns
    for row, column in zip(transposed, columns.values()):
        row[:] = column
    return np.ascontiguousarray(transposed.T)


def neighbour_distances(mesh: Mesh) -> np.ndarray:
    """Return the distance from each cell's centroid to its neighbours', or zero if none, shape (n_cells, dim + 1)."""
    offsets = mesh.centroids.take(mesh.neighbours, axis=0) - mesh.centroids[:, None]
    has_neighbour = mesh.neighbours >= 0
    return np.sqrt(np.einsum("nid,nid->ni", offsets, offsets)) * has_neighbour
