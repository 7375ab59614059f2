"""Evaluates the scalar that a quantity is taken of: one of the equation's fields, or the boundary flux."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np

from asmr.fem.discrete import forms
from asmr.fem.discrete.basis import FacetPointBasis
from asmr.fem.discrete.fluxes import conormal_factors, robin_data
from asmr.fem.discrete.solution import DiscreteSolution
from asmr.fem.problem.regions import Region, SamplePoints

# Maps the solution's value and gradient (n_cells, n_points, n_unknowns, 1 + dim) to a scalar (n_cells, n_points).
PointwiseFunction = Callable[[np.ndarray], np.ndarray]

_DIFFERENCE_STEP = 1e-5  # relative; it balances the truncation and rounding errors of central differences


@dataclass(frozen=True)
class FieldProbe:
    """Evaluates the field or component that is called `name`."""

    name: str

    def in_cells(self, solution: DiscreteSolution, cells: np.ndarray, points: np.ndarray) -> PointwiseFunction:
        """Return the field as a function of the solution's value and gradient, for the material at those points."""
        problem, w = solution.problem, solution.form_parameters(cells, points)
        return lambda value_and_grad: forms.scalar_field(forms.evaluate_fields(problem, value_and_grad, w), self.name)

    def evaluate(self, solution: DiscreteSolution, samples: SamplePoints) -> tuple[np.ndarray, np.ndarray]:
        """Evaluate from the recovered gradients.

        Returns:
            The points, shape (n_cells, n_points, dim), and the values there, shape (n_cells, n_points).
        """
        points, value_and_grad = solution.recovered.interpolate(samples.cells, samples.barycentric)
        return points, self._at_samples(solution, samples, points)(value_and_grad)

    def gradient(self, solution: DiscreteSolution, samples: SamplePoints, weights: np.ndarray) -> np.ndarray:
        """Differentiate, by the solution vector, a weighted sum of `evaluate` at one point in each cell."""
        points, value_and_grad = solution.recovered.interpolate(samples.cells, samples.barycentric)
        derivatives = differentiate(self._at_samples(solution, samples, points), value_and_grad)
        factors = derivatives[:, 0] * weights[:, None, None]
        return solution.recovered.interpolate_transposed(samples.cells, samples.barycentric[:, 0], factors)

    def largest_magnitude(self, solution: DiscreteSolution, region: Region) -> float:
        """Return the largest absolute value at any vertex of the mesh, in the `region` or not."""
        whole_domain = Region(solution.space.mesh.fitted_cells(), is_boundary=False)
        return self._largest_at_vertices(solution, whole_domain)

    def _largest_at_vertices(self, solution: DiscreteSolution, region: Region) -> float:
        values = self.evaluate(solution, region.lagrange_points(solution.space.mesh, 1))[1]
        return float(np.abs(values).max())

    def _at_samples(self, solution: DiscreteSolution, samples: SamplePoints, points: np.ndarray) -> PointwiseFunction:
        return self.in_cells(solution, samples.cells, points)


@dataclass(frozen=True)
class FluxProbe(FieldProbe):
    """Evaluates a component of the boundary flux: the conormal derivative where it is Dirichlet, and else g - h u."""

    component: int

    def affine_map(self, solution: DiscreteSolution, facets: FacetPointBasis) -> tuple[np.ndarray, np.ndarray]:
        """Write the flux as constant + factors . value_and_grad.

        Returns:
            constant: Shape (n_facets, n_points).
            factors: Shape (n_facets, n_points, n_unknowns, 1 + dim).
        """
        problem = solution.problem
        is_dirichlet = problem.boundary_conditions.dirichlet_components(solution.space.mesh, facets.cells, facets.sides)
        is_natural = ~is_dirichlet[:, self.component]
        g, h = robin_data(problem, facets, solution.time)
        factors = conormal_factors(problem, facets)[:, :, self.component]
        factors[is_natural] = 0
        factors[is_natural, :, self.component, 0] = -h[is_natural]
        return g[:, :, self.component] * is_natural[:, None], factors

    def largest_magnitude(self, solution: DiscreteSolution, region: Region) -> float:
        """Return the largest absolute value at a vertex of the `region`."""
        return self._largest_at_vertices(solution, region)

    def _at_samples(self, solution: DiscreteSolution, samples: SamplePoints, points: np.ndarray) -> PointwiseFunction:
        assert samples.sides is not None
        facets = FacetPointBasis(solution.nodes, samples.cells, samples.sides, samples.barycentric)
        constant, factors = self.affine_map(solution, facets)
        return lambda value_and_grad: constant + (factors * value_and_grad).sum(axis=(2, 3))


def differentiate(function: PointwiseFunction, value_and_grad: np.ndarray) -> np.ndarray:
    """Return a pointwise function's partial derivatives, in the shape of its argument.

    Central differences are accurate enough, since the result only steers refinement.
    """
    derivatives = np.empty_like(value_and_grad)
    for unknown, index in np.ndindex(value_and_grad.shape[2:]):
        in_same_units = value_and_grad[:, :, :, 0] if index == 0 else value_and_grad[:, :, :, 1:]
        step = np.zeros(value_and_grad.shape[2:])
        step[unknown, index] = _DIFFERENCE_STEP * np.abs(in_same_units).max() or 1
        difference = function(value_and_grad + step) - function(value_and_grad - step)
        derivatives[:, :, unknown, index] = difference / (2 * step[unknown, index])
    return derivatives
