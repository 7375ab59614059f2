"""Recognises a user's quantity as the value of one of their fields at a point, and measures the changes around it.

Such a value scatters from mesh to mesh, and barely moves while its own cell stays. So a few solves can agree by chance,
far from the limit. The field cannot do so in a whole neighbourhood. A solver returns only the number, so the point is
searched for.
"""

from collections.abc import Sequence
from decimal import Decimal
from functools import cached_property

import numpy as np

from asmr.adaptivity.external.output import SolverOutput, dofs_of
from asmr.adaptivity.external.point_search import ScalarField, SolverCells, points_with_values

SINGLE_PRECISION = 1e-6  # many solvers write their results in it
_DOUBLE_PRECISION = 1e-10  # what is left of it after a solver has located its point
# The nearest nodes that make a neighbourhood, as a fraction of all. It is wide, since errors spread from afar.
_NEIGHBOURHOOD = 0.3
_SEARCHES = 2  # on the first meshes that suffice, where it is cheap; a second, since one can lose the point
_MAX_POINTS = 8  # whose neighbourhoods are measured, if the search leaves many
_INWARD_SHIFT = 1e-4  # the fraction of the way from a node to its cell's centroid
_N_DIGIT_SAMPLES = 16  # of a field's values, to see how many digits it was written with

# The name of a field, and the number of one of its components.
_ComponentKey = tuple[str, int]


class PointValues:
    """Follows a loop's solves, and tells which quantities are values at a point.

    Args:
        degree: That of the elements which the solver gets.
    """

    def __init__(self, degree: int) -> None:
        self._degree = degree
        self._locations: dict[str, tuple[_ComponentKey, np.ndarray]] = {}  # by quantity

    def changes_around(self, outputs: Sequence[SolverOutput]) -> dict[str, list[float]]:
        """Return how far the field moved around the point of each quantity that may be a value at a point.

        Args:
            outputs: Of all solves so far, oldest first. Call this after each solve from the third on.

        Returns:
            By quantity, the root mean square of the last solve's difference from each of the two before it.
        """
        dim, names = outputs[-1].mesh.dim, outputs[-1].quantities
        is_searching = bool(names) and len(outputs) <= dim + _SEARCHES
        if not is_searching and not self._locations:
            return {}
        components = _components(outputs if is_searching else outputs[-3:], self._degree)
        locations = dict(self._locations)
        for name in names if is_searching else ():
            values = np.array([output.quantities[name] for output in outputs])
            if name not in locations and (location := _locate(values, components)):
                locations[name] = location
        if len(outputs) > dim:  # fewer solves rule no point out
            self._locations = locations
        return {
            name: components[key].changes_around(points)
            for name, (key, points) in locations.items()
            if key in components
        }


class _Component:
    """One component of a field, in each of the solves."""

    def __init__(self, fields: Sequence[ScalarField]) -> None:
        self._fields = fields

    def points_with(self, values: np.ndarray) -> np.ndarray:
        nodal_values = self._fields[-1].values
        similar_values = nodal_values[_smallest(np.abs(nodal_values - values[-1]), _N_DIGIT_SAMPLES)]
        # The search takes differences of two solves, and quadratic shape functions magnify rounding.
        rounding = 2 * (_resolution(values) + _resolution(similar_values))
        return points_with_values(self._fields, values, rounding)

    def changes_around(self, points: np.ndarray) -> list[float]:
        nodes = self._fields[-1].dofs.points
        changes = []
        for point in points:
            squared_distances = ((nodes - point) ** 2).sum(axis=1)
            near = _smallest(squared_distances, int(_NEIGHBOURHOOD * len(nodes)) + 1)
            changes.append(np.sqrt((self._changes[:, near] ** 2).mean(axis=1)))
        return np.max(changes, axis=0).tolist()

    @cached_property
    def _changes(self) -> np.ndarray:
        """The last field less each of the two before it, shape (2, n_nodes)."""
        *earlier, last = self._fields[-3:]
        cells, local_nodes = last.dofs.owners
        # A node on a crack must be found on its own side, so the fields are compared a little inside its cell.
        at_nodes = last.dofs.reference_points[local_nodes]
        barycentric = at_nodes + _INWARD_SHIFT * (1 / at_nodes.shape[1] - at_nodes)
        points = last.cells.positions(cells, barycentric)
        return last.in_cells(cells, barycentric) - np.array([field.at(points) for field in earlier])


def _components(outputs: Sequence[SolverOutput], degree: int) -> dict[_ComponentKey, _Component]:
    """Return the components of the nodal fields that all these solves have."""
    cells = [SolverCells(output.mesh, degree) for output in outputs]
    components: dict[_ComponentKey, _Component] = {}
    for name in outputs[-1].fields:
        fields = [_scalar_fields(output, name, of_mesh) for output, of_mesh in zip(outputs, cells)]
        components |= {(name, number): _Component(history) for number, history in enumerate(zip(*fields))}
    return components


def _locate(values: np.ndarray, components: dict[_ComponentKey, _Component]) -> tuple[_ComponentKey, np.ndarray] | None:
    """Return the first component that has a quantity's values at some point, and a few such points."""
    if np.ptp(values) <= _DOUBLE_PRECISION * abs(values[-1]):  # it is prescribed, as on a boundary
        return None
    for key, component in components.items():
        if len(points := component.points_with(values)):
            return key, points[:: len(points) // _MAX_POINTS + 1].copy()
    return None


def last_digit(value: float) -> float:
    """Return the place value of a number's last digit that is not zero: 0.01 for 5.58."""
    exponent = Decimal(repr(value)).normalize().as_tuple().exponent
    return 10.0 ** int(exponent)


def binary_resolution(values: np.ndarray) -> float:
    """Return the smallest difference that means something among these numbers, in single or in double precision."""
    with np.errstate(over="ignore"):
        is_single = np.array_equal(values.astype(np.float32), values)
    return (SINGLE_PRECISION if is_single else _DOUBLE_PRECISION) * float(np.abs(values).max())


def _resolution(values: np.ndarray) -> float:
    """Return the step to which some numbers of one size seem to be rounded, as text or in binary."""
    decimal_step = min((last_digit(value) for value in values.tolist() if value), default=0.0)
    return max(binary_resolution(values), decimal_step)


def _scalar_fields(output: SolverOutput, name: str, cells: SolverCells) -> list[ScalarField]:
    """Return the components of a field. One that is not adapted on may be missing or not finite, and then has none."""
    values = output.fields.get(name)
    if values is None or not np.isfinite(values).all():
        return []
    dofs = dofs_of(output.mesh, values)
    return [ScalarField(column, dofs, cells) for column in values.reshape(len(values), -1).T.astype(float)]


def _smallest(values: np.ndarray, count: int) -> np.ndarray:
    """Return the indices of the `count` smallest values, or of all if there are fewer."""
    return np.argpartition(values, min(count, len(values)) - 1)[:count]
