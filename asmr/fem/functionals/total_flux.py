"""The total or mean flux through a part of the boundary, such as a reaction force."""

from dataclasses import dataclass

import numpy as np

from asmr.fem.discrete.basis import FacetBasis
from asmr.fem.discrete.solution import DiscreteSolution
from asmr.fem.functionals.functional import DualRightSide, Functional
from asmr.fem.functionals.probes import FluxProbe
from asmr.fem.problem.conditions import PointConstraint
from asmr.fem.problem.regions import Region


@dataclass(frozen=True)
class TotalFlux(Functional):
    """Sums the nodal reactions on Dirichlet facets, and integrates g - h u on the others.

    The sum of reactions is the consistent flux, which converges at twice the order of the gradient. It equals the
    integral of the flux times z, the finite element function whose nodal values are the reactions' weights. At a node
    that the region shares with other Dirichlet facets, z cannot be the region's indicator function chi. So

        J = weights . reactions + integral of (chi - z) * flux,

    with the flux in that correction taken from the gradient. The totals of all regions still balance the load exactly.
    """

    probe: FluxProbe
    region: Region
    is_mean: bool
    constraint: PointConstraint | None = None  # points or edges whose reactions count too

    def value(self, solution: DiscreteSolution) -> float:
        facets, flux_weights, reaction_weights = self._weights(solution)
        constant, factors = self.probe.affine_map(solution, facets)
        flux = constant + (factors * facets.value_and_grad(solution.field)).sum(axis=(2, 3))
        return float((flux_weights * flux).sum() + (reaction_weights * solution.reactions).sum())

    def dual_rhs(self, primal: DiscreteSolution, enriched: DiscreteSolution) -> DualRightSide:
        facets, flux_weights, reaction_weights = self._weights(enriched)
        factors = self.probe.affine_map(enriched, facets)[1]
        gradient = np.zeros(enriched.space.shape)
        facets.add_linear_form(gradient, flux_weights[:, :, None, None] * factors)
        return DualRightSide(gradient, reaction_weights)

    def scale(self, solution: DiscreteSolution) -> float:
        """Return the sum of all reactions and loads in absolute value; for a mean, over the whole boundary's area."""
        space = solution.space
        total = np.abs(solution.reactions[space.is_dirichlet]).sum() + np.abs(space.load(solution.time)).sum()
        if not self.is_mean:
            return float(total)
        return float(total / FacetBasis(solution.problem, solution.nodes, *space.mesh.boundary).weights.sum())

    def _weights(self, solution: DiscreteSolution) -> tuple[FacetBasis, np.ndarray, np.ndarray]:
        """Return the basis on all boundary facets, the flux's weights at its points, and the reactions' weights."""
        mesh, component = solution.space.mesh, self.probe.component
        cells, sides = mesh.boundary
        in_region = np.isin(mesh.fitted_facets(cells, sides), self.region.members)
        is_dirichlet = solution.problem.boundary_conditions.dirichlet_components(mesh)[:, component]

        # A node's weight is the fraction of its Dirichlet facets that are in the region.
        facet_nodes = solution.nodes.on_sides(cells, sides)
        n_in_region = np.bincount(facet_nodes[in_region & is_dirichlet].ravel(), minlength=len(solution.nodes))
        n_dirichlet = np.bincount(facet_nodes[is_dirichlet].ravel(), minlength=len(solution.nodes))
        reaction_weights = np.zeros(solution.space.shape)
        reaction_weights[:, component] = n_in_region / np.maximum(n_dirichlet, 1)
        if self.constraint is not None:
            reaction_weights[self.constraint.nodes(solution.nodes), component] = 1
            reaction_weights *= solution.space.is_dirichlet

        facets = FacetBasis(solution.problem, solution.nodes, cells, sides)
        z = facets.values(reaction_weights)[:, :, component] * is_dirichlet[:, None]
        divisor = facets.weights[in_region].sum() if self.is_mean else 1
        return facets, facets.weights * (in_region[:, None] - z) / divisor, reaction_weights / divisor
