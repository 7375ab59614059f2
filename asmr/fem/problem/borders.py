"""Fits a problem's mesh to every `where`, be it a key or a part of an expression, so that it means the exact set."""

from collections.abc import Iterable, Iterator
from dataclasses import dataclass, replace
from functools import partial
from typing import Any

import numpy as np

from asmr import user_warnings
from asmr.errors import InputError
from asmr.fem.problem import intervals, selection
from asmr.fem.problem.coefficients import Coefficient
from asmr.fem.problem.expressions import Expression, PointFunction, evaluate
from asmr.fem.problem.jumps import step_functions
from asmr.fem.problem.level_sets import level_sets
from asmr.meshes import lagrange
from asmr.meshes.fitting.fitter import Fitter
from asmr.meshes.fitting.level_set import Border, FittingError, Snap
from asmr.meshes.mesh import Mesh, format_point
from asmr.meshes.remesh.boundary_model import unique_row_ids
from asmr.meshes.simplices import SimplexPoints

_DOMAIN_MARGIN = 0.2  # of its extent, by which curved cells may reach beyond the bounding box of the points
# A Python function is sampled at about so many points, in this central part of each cell, since its vertices may lie
# on the border.
_SAMPLES = 100_000
_MAX_SAMPLE_DEGREE = 12
_SAMPLED_PART = 0.9


@dataclass(frozen=True)
class Jump:
    """A piecewise constant function of position in a problem's statement, and where it matters.

    Attributes:
        function: A key `where`, or one of a coefficient's `step_functions`.
        owner: What messages call the entry that it is in.
        on_boundary: Whether it matters on boundary facets, and not in cells.
        snap: What its border is moved onto.
        group: It matters only in this group, if one is given.
        where: Likewise, only where this holds.
        is_key: Whether it is a key `where`.
    """

    function: PointFunction
    owner: str
    on_boundary: bool
    snap: Snap
    group: str | None = None
    where: PointFunction | None = None
    is_key: bool = True

    def scope(self, mesh: Mesh) -> np.ndarray:
        """Return a mask of the cells, or of the facets of `mesh.boundary`, in which it matters."""
        select = selection.select_facets if self.on_boundary else selection.select_cells
        return select(mesh, self.group, self.where)


def jumps_of_entry(
    owner: str, group: str | None, where: Any, coefficients: Iterable[Coefficient], on_boundary: bool, dim: int
) -> Iterator[Jump]:
    """Yield the jumps of one material or boundary condition: its key `where`, and then those of its coefficients."""
    test = None if where is None else selection.parse_test(where, dim)
    if test is not None:
        yield Jump(test, owner, on_boundary, Snap.GEOMETRY if on_boundary else Snap.INTERFACES, group)
    snap = Snap.GEOMETRY if on_boundary else Snap.NOTHING
    for coefficient in coefficients:
        for step in step_functions(coefficient):
            yield Jump(step, owner, on_boundary, snap, group, test, is_key=False)


class Fit:
    """Fits a mesh to a problem's jumps.

    Args:
        mesh: The input mesh.
        jumps: In the order in which to fit them.
        fixed_points: The numbers of points that must not move.

    Attributes:
        mesh: The fitted mesh, or the input mesh itself if it needed no change.
        failures: A sentence for each jump that the mesh does not follow.
    """

    def __init__(self, mesh: Mesh, jumps: Iterable[Jump], fixed_points: np.ndarray) -> None:
        margin = _DOMAIN_MARGIN * np.ptp(mesh.points, axis=0) * (mesh.geometry_map is not None)
        self._domain = mesh.points.min(axis=0) - margin, mesh.points.max(axis=0) + margin
        self._fitted_jumps: list[Jump] = []
        self._failed_owners: set[str] = set()
        self.failures: list[str] = []
        fitter = Fitter(mesh, fixed_points)
        for jump in jumps:
            try:
                self._fit(fitter, jump)
            except InputError as error:
                raise InputError(f"{jump.owner}: {error}") from None
            except FittingError as error:
                self._failed_owners.add(jump.owner)
                self.failures.append(
                    f"{jump.owner}: the mesh cannot follow the border of {jump.function!r}, since {error}. Results may "
                    "be further off than stated; simplify it, or give a mesh that has this border"
                )
        self.mesh = fitter.mesh
        if mesh.tags.point_data and not np.array_equal(self.mesh.points[: len(mesh.points)], mesh.points):
            user_warnings.warn("nodes beside a curved border of `where` were moved onto it, and keep their point data")

    def follows(self, owner: str) -> bool:
        """Tell whether the mesh follows all jumps of an entry."""
        return owner not in self._failed_owners

    def cell_marks(self, mesh: Mesh) -> np.ndarray:
        """Return integers (n_cells,) for a mesh adapted from the fitted one, which change where a coefficient jumps."""
        marks = np.zeros(self.mesh.fitted_cells().max() + 1, int)
        marks[self.mesh.fitted_cells()] = self._marks(len(self.mesh), on_boundary=False)
        return marks[mesh.fitted_cells()]

    def facet_marks(self, mesh: Mesh) -> np.ndarray:
        """Return the same as `cell_marks` for the facets of `mesh.boundary`, and the boundary conditions' data."""
        facets = self.mesh.fitted_facets(*self.mesh.boundary)
        marks = np.zeros(facets.max() + 1, int)
        marks[facets] = self._marks(len(facets), on_boundary=True)
        return marks[mesh.fitted_facets(*mesh.boundary)]

    def _fit(self, fitter: Fitter, jump: Jump) -> None:
        if not isinstance(jump.function, Expression):
            _check_cuts_nothing(fitter.mesh, jump)
            return
        tree = jump.function.tree
        border = Border(
            level_sets(tree, self._domain), partial(intervals.may_change, tree), jump.scope, jump.on_boundary, jump.snap
        )
        fitter.fit(border)
        if jump.snap is Snap.INTERFACES and not selection.select_cells(fitter.mesh, jump.group, jump.function).any():
            fitter.fit(replace(border, snap=Snap.NOTHING))  # a thin layer on an interface, which snapping has closed
        self._fitted_jumps.append(jump)

    def _marks(self, count: int, on_boundary: bool) -> np.ndarray:
        centroids = selection.facet_centroids if on_boundary else selection.cell_centroids
        columns = []
        for jump in self._fitted_jumps:
            if not jump.is_key and jump.on_boundary == on_boundary:
                in_scope = jump.scope(self.mesh)
                values = np.zeros(count)
                values[in_scope] = evaluate(jump.function, centroids(self.mesh, in_scope))
                columns.append(values)
        return unique_row_ids(columns, count)


def _check_cuts_nothing(mesh: Mesh, jump: Jump) -> None:
    """Sample a Python function in each cell or facet, and raise a `FittingError` if it changes within one."""
    rows = np.flatnonzero(jump.scope(mesh))
    if not len(rows):
        return
    simplices = mesh.facet_points(*mesh.boundary)[rows] if jump.on_boundary else mesh.cells[rows]
    simplex_dim = simplices.shape[1] - 1
    degree = int(np.clip((_SAMPLES / len(rows)) ** (1 / simplex_dim), 1, _MAX_SAMPLE_DEGREE))
    barycentric = _SAMPLED_PART * lagrange.points(simplex_dim, degree) + (1 - _SAMPLED_PART) / (simplex_dim + 1)
    points = SimplexPoints(mesh, simplices).at(barycentric)
    is_cut = np.ptp(evaluate(jump.function, points), axis=1) > 0
    if is_cut.any():
        location = format_point(points[is_cut.argmax()].mean(axis=0))
        raise FittingError(f"it cuts through an element near {location}, and is a function and not text")
