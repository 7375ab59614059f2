"""What node features are computed from."""

from dataclasses import dataclass

import numpy as np

from asmr.estimators.mesh_solution import MeshSolution
from asmr.fem.problem.problem import Problem
from asmr.meshes.mesh import Mesh
from asmr.plugins import read_only


@dataclass(frozen=True)
class FeatureView:
    """What a feature sees under every method: the problem, solved on the current mesh, which is `state`."""

    state: MeshSolution

    @property
    def mesh(self) -> Mesh:
        return self.state.mesh

    @property
    def problem(self) -> Problem:
        return self.state.problem

    @property
    def solution(self) -> np.ndarray:
        """The solution's components at the vertices, shape (n_vertices, n_components)."""
        return read_only(self.state.nodal.values[: len(self.mesh.points)])

    @property
    def fields(self) -> dict[str, np.ndarray]:
        """The fields that a result would have, by name. Their first rows are at the vertices."""
        return {name: read_only(values) for name, values in self.state.fields.items()}

    @property
    def indicators(self) -> np.ndarray:
        """The estimate of each cell's squared error, relative to the size of the solution, shape (n_cells,)."""
        return read_only(self.state.indicators)


@dataclass(frozen=True)
class FeatureInputs(FeatureView):
    """Adds what the feature sets for marking know of the episode.

    Attributes:
        step: The number of steps taken so far.
        steps: The episode's length.
        parameter: The resolution parameter, which is the element penalty alpha for most methods.
        alpha_in_error_units: Whether that is the squared error that one element is worth.
        parameter_varies: Whether one policy serves all its values, and so must observe it.
    """

    step: int
    steps: int
    parameter: float
    alpha_in_error_units: bool
    parameter_varies: bool
