"""Lists a problem's coefficients with the cells or facets that they apply to, and places sample points there."""

from collections.abc import Iterator

import numpy as np

from asmr.fem.problem.coefficients import Coefficient
from asmr.fem.problem.problem import Problem
from asmr.fem.problem.regions import facet_to_cell_coordinates
from asmr.meshes import lagrange
from asmr.meshes.dofs import DofMap
from asmr.meshes.groups import rows_by_value
from asmr.meshes.mesh import Mesh


def located_coefficients(problem: Problem, mesh: Mesh) -> Iterator[tuple[Coefficient, np.ndarray, np.ndarray | None]]:
    """Yield (coefficient, cells, sides) for all material, initial and boundary data. Only the last has `sides`."""
    cells_of_region = rows_by_value(problem.material_regions.region_of_cells(mesh))
    for region, coefficient in problem.material_regions.coefficients():
        yield coefficient, cells_of_region.get(region, np.empty(0, int)), None
    if problem.equation.initial_field is not None:
        yield problem.equation.initial_field, np.arange(len(mesh)), None
    for condition, cells, sides in problem.boundary_conditions.on_facets(mesh):
        for coefficient in condition.coefficients:
            yield coefficient, cells, sides


def physical_points(mesh: Mesh, cells: np.ndarray, sides: np.ndarray | None, barycentric: np.ndarray) -> np.ndarray:
    """Map barycentric points into each cell, or onto its side if `sides` is given.

    Curved cells count as quadratic ones, which is near enough to stay where the data is defined.

    Returns:
        Shape (n_cells, n_points, dim).
    """
    if sides is not None:
        barycentric = facet_to_cell_coordinates(barycentric)
    if mesh.geometry_map is None:
        shapes, node_points = barycentric, mesh.points[mesh.cells[cells]]
    else:
        nodes = DofMap(mesh, 2)
        shapes, node_points = lagrange.shape_values(2, barycentric), nodes.points[nodes.cells[cells]]
    return (shapes if sides is None else shapes[sides]) @ node_points
