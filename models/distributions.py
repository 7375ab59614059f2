"""The action distributions. Each action mode in `envs.acting` names its own.

The policy network gives two numbers for each element, `dist_inputs`, shape (n_elements, 2); RLlib calls them
`action_dist_inputs`. For marking they are the logits, or DQN's Q-values, of keeping and of splitting the element.
For sizing they are the means of a Gaussian.
"""

from abc import ABC, abstractmethod
from typing import Any, ClassVar

import numpy as np
import torch
from torch import Tensor
from torch.nn import functional
from torch_geometric.nn import global_mean_pool

from asmr.envs.acting import ACTION_MODES
from asmr.envs.observation import Observation
from asmr.models.graph import Graph
from asmr.models.settings import ModelSettings

# Elements whose action is all but certain give no policy gradient, but the value network still has to see some.
_MIN_SAMPLING_WEIGHT = 0.02
# The standard deviation of the anisotropy action, relative to that of the density action.
_RELATIVE_ANISOTROPY_STD = 0.7
# How many elements get the same exploration noise, by dimension: enough for a remesher to follow it.
_ELEMENTS_PER_PATCH = {2: 24, 3: 120}
# A coarse mesh gets smaller patches, so that it still tries about this many independent actions.
_MIN_PATCHES = 30
_NO_PATCH = -1


class ActionDistribution(ABC):
    """A distribution over the actions of a mesh's elements."""

    is_joint: ClassVar[bool] = False  # whether a mesh makes one decision, rather than one for each element
    is_local: ClassVar[bool] = True  # whether an element's probabilities depend on its own `dist_inputs` alone

    def __init__(self, settings: ModelSettings) -> None:
        self.settings = settings

    @abstractmethod
    def sample(self, dist_inputs: Tensor, observation: Observation) -> Tensor:
        """Draw random actions for one mesh: marks, shape (n_elements,), or sizes, shape (n_elements, 2)."""

    @abstractmethod
    def mode(self, dist_inputs: Tensor) -> Tensor:
        """Return the most probable (greedy) actions for one mesh, shaped as those of `sample`."""

    @abstractmethod
    def log_probabilities(self, dist_inputs: Tensor, actions: Tensor, element_counts: list[int]) -> Tensor:
        """Return log pi(action) for a batch of meshes, whose elements follow one another.

        Returns:
            Shape (sum(element_counts),), or (n_meshes,) for a joint distribution.
        """

    @abstractmethod
    def entropies(self, dist_inputs: Tensor, element_counts: list[int]) -> Tensor:
        """Return the entropy of each decision, in nats, shaped as `log_probabilities`."""

    def sampling_weights(self, log_probabilities: np.ndarray) -> np.ndarray | None:
        """Return the weights by which elements are drawn for the loss (`loss_elements`), or None for equal ones."""
        return None


class BernoulliMarks(ActionDistribution):
    """Each element is marked independently, with probability sigmoid(logit of splitting - logit of keeping)."""

    def sample(self, dist_inputs: Tensor, observation: Observation) -> Tensor:
        logits = _marking_logits(dist_inputs)
        return torch.rand_like(logits) < logits.sigmoid()

    def mode(self, dist_inputs: Tensor) -> Tensor:
        return _marking_logits(dist_inputs) > 0

    def log_probabilities(self, dist_inputs: Tensor, actions: Tensor, element_counts: list[int]) -> Tensor:
        logits = _marking_logits(dist_inputs)
        return functional.logsigmoid(torch.where(actions, logits, -logits))

    def entropies(self, dist_inputs: Tensor, element_counts: list[int]) -> Tensor:
        logits = _marking_logits(dist_inputs)
        return functional.softplus(logits) - logits * logits.sigmoid()

    def sampling_weights(self, log_probabilities: np.ndarray) -> np.ndarray:
        """Favour undecided elements, by the variance p (1 - p) of their action."""
        variances = np.exp(log_probabilities) * -np.expm1(log_probabilities)
        return variances + _MIN_SAMPLING_WEIGHT

    def dueling_q_values(self, advantages: Tensor, values: Tensor, graph: Graph) -> Tensor:
        """Combine the heads of a dueling network: Q(a) = V + A(a) - mean of A (Wang et al., 2016).

        Args:
            advantages: A of keeping and of splitting, shape (n_nodes, 2).
            values: V, shape (n_nodes, 1).
            graph: The batch that they are of.

        Returns:
            Q, shape (n_nodes, 2).
        """
        return values + advantages - advantages.mean(dim=1, keepdim=True)

    def q_taken(self, q_values: Any, marks: Any) -> Any:
        """Select the Q-value of each action taken, from shape (n_elements, 2). For arrays and for tensors."""
        return q_values[:, 1] * marks + q_values[:, 0] * ~marks


class CategoricalMark(BernoulliMarks):
    """Exactly one element of each mesh is marked, by a softmax over the mesh. For the Single Agent baseline."""

    is_joint = True

    def sample(self, dist_inputs: Tensor, observation: Observation) -> Tensor:
        probabilities = _marking_logits(dist_inputs).softmax(dim=0)
        return _one_hot(torch.multinomial(probabilities, 1), len(dist_inputs))

    def mode(self, dist_inputs: Tensor) -> Tensor:
        return _one_hot(_marking_logits(dist_inputs).argmax(), len(dist_inputs))

    def log_probabilities(self, dist_inputs: Tensor, actions: Tensor, element_counts: list[int]) -> Tensor:
        logits_by_mesh = _marking_logits(dist_inputs).split(element_counts)
        return torch.cat([logits.log_softmax(dim=0) for logits in logits_by_mesh])[actions]

    def entropies(self, dist_inputs: Tensor, element_counts: list[int]) -> Tensor:
        logits_by_mesh = _marking_logits(dist_inputs).split(element_counts)
        return torch.stack([-(logits.softmax(dim=0) * logits.log_softmax(dim=0)).sum() for logits in logits_by_mesh])

    def dueling_q_values(self, advantages: Tensor, values: Tensor, graph: Graph) -> Tensor:
        """Each element is one action of its mesh, so V and A are averaged over the mesh. Keeping has no Q-value."""
        batch = graph.batch()
        split_advantages = advantages[:, 1:]
        mesh_offsets = global_mean_pool(values - split_advantages, batch, graph.n_graphs)
        return functional.pad(split_advantages + mesh_offsets[batch], (1, 0))

    def q_taken(self, q_values: Any, marks: Any) -> Any:
        return q_values[marks, 1]


class GaussianSizes(ActionDistribution):
    """A Gaussian of fixed width over each element's shifts of log density and of anisotropy. For the method `adapt`.

    The elements of a patch get the same noise, since a remesher would average away that of single elements.
    """

    is_local = False

    def sample(self, dist_inputs: Tensor, observation: Observation) -> Tensor:
        noise = torch.randn_like(dist_inputs)
        patch_centres = _random_patches(observation.neighbours).to(dist_inputs.device)
        return self.mode(dist_inputs) + noise[patch_centres] * self._standard_deviations(dist_inputs)

    def mode(self, dist_inputs: Tensor) -> Tensor:
        """Subtract the mesh's mean shift of density, which means nothing when the number of elements is fixed."""
        mean_density_shift = dist_inputs[:, :1].mean(dim=0)
        return dist_inputs - functional.pad(mean_density_shift, (0, 1))

    def log_probabilities(self, dist_inputs: Tensor, actions: Tensor, element_counts: list[int]) -> Tensor:
        means = torch.cat([self.mode(of_mesh) for of_mesh in dist_inputs.split(element_counts)])
        gaussian = torch.distributions.Normal(means, self._standard_deviations(means), validate_args=False)
        return gaussian.log_prob(actions).sum(dim=1)

    def entropies(self, dist_inputs: Tensor, element_counts: list[int]) -> Tensor:
        gaussian = torch.distributions.Normal(dist_inputs, self._standard_deviations(dist_inputs), validate_args=False)
        return gaussian.entropy().sum(dim=1)

    def _standard_deviations(self, like: Tensor) -> Tensor:
        return like.new_tensor([1, _RELATIVE_ANISOTROPY_STD]) * self.settings.exploration


def _random_patches(neighbours: np.ndarray) -> Tensor:
    """Partition a mesh into patches, grown breadth first from centres that are drawn at random.

    Args:
        neighbours: The element across each facet, or -1; shape (n_elements, dim + 1).

    Returns:
        The element at the centre of each element's patch, shape (n_elements,).
    """
    n_elements, n_facets = neighbours.shape
    patch_size = min(max(n_elements / _MIN_PATCHES, 1), _ELEMENTS_PER_PATCH[n_facets - 1])
    adjacent = torch.from_numpy(neighbours).long()
    elements = torch.arange(n_elements)
    is_centre = torch.rand(n_elements) * patch_size < 1
    centres = torch.where(is_centre, elements, _NO_PATCH)
    while True:
        adjacent_centres = torch.where(adjacent >= 0, centres[adjacent], _NO_PATCH).amax(dim=1)
        joins_patch = (centres == _NO_PATCH) & (adjacent_centres != _NO_PATCH)
        if not joins_patch.any():
            break
        centres = torch.where(joins_patch, adjacent_centres, centres)
    # In a connected component that drew no centre, each element is a patch of its own.
    return torch.where(centres == _NO_PATCH, elements, centres)


def _marking_logits(dist_inputs: Tensor) -> Tensor:
    return dist_inputs[:, 1] - dist_inputs[:, 0]


def _one_hot(index: Tensor, length: int) -> Tensor:
    return torch.arange(length, device=index.device) == index


# By the names that the action modes give.
_DISTRIBUTIONS: dict[str, type[ActionDistribution]] = {
    "marks": BernoulliMarks,
    "choice": CategoricalMark,
    "sizes": GaussianSizes,
}


def distribution_for(settings: ModelSettings) -> Any:
    """Return the run's `ActionDistribution`. Those that DQN can use also have `dueling_q_values` and `q_taken`."""
    return _DISTRIBUTIONS[ACTION_MODES[settings.acting].distribution](settings)
