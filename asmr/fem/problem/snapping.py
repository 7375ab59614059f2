"""Reads a loose test, such as x < 1e-4 or hypot(x, y) < 12.51, as the whole faces or solids that it is meant for.

Taken exactly, such a test also holds in a narrow strip along an edge of each neighbouring face. That face is *settled*:
it counts as wholly outside, if the test holds nowhere else on it. The same goes the other way round, and for solids.
A face of which the test selects a real part is not settled, since there the user is drawing a patch.
"""

import itertools
from collections.abc import Callable
from dataclasses import dataclass, replace
from functools import cached_property, partial

import numpy as np

from asmr.fem.problem import selection
from asmr.fem.problem.expressions import Expression
from asmr.fem.problem.selection import UNSETTLED, SnappedTest
from asmr.meshes.fitting.closeness import SNAP_REACH, is_within_rounding, runs_along
from asmr.meshes.fitting.fitter import Fitter
from asmr.meshes.fitting.level_set import Border, LevelSet
from asmr.meshes.mesh import Mesh
from asmr.meshes.remesh.boundary_model import EDGES, FACETS

_MAX_STRIP = 0.05  # of the extent of its face or solid across it


@dataclass(frozen=True)
class _Strips:
    """The strips that one level set cuts off along edges of the part.

    Attributes:
        level_set: The level set.
        signs: For each face or solid, the level set's sign in its strip, or 0 if it has none.
        in_strip: Whether each vertex of each facet or cell is in the strip of that one's face or solid.
    """

    level_set: LevelSet
    signs: np.ndarray
    in_strip: np.ndarray


class Snapper:
    """Snaps tests on the boundary facets, or on the cells, of a fitter's input mesh.

    Args:
        fitter: One that has fitted nothing yet. It stays so.
        on_boundary: Whether tests select facets.
        to_boundary: Whether tests of cells snap to the boundary too, and not only to interfaces between groups.
    """

    def __init__(self, fitter: Fitter, on_boundary: bool, to_boundary: bool = False) -> None:
        self._fitter = fitter
        self._mesh = mesh = fitter.mesh
        self._on_boundary = on_boundary
        self._to_boundary = to_boundary
        self._vertices = mesh.facet_points(*mesh.boundary) if on_boundary else mesh.cells

    def has_strips(self, border: Border) -> bool:
        return bool(self._all_strips(border))

    def snapped(self, test: Expression, border: Border) -> Expression | SnappedTest:
        """Return the test with the faces or solids that are settled, or the test itself if none is."""
        all_strips = self._all_strips(border)
        if not all_strips:
            return test
        has_strip = np.any([strips.signs for strips in all_strips], axis=0)
        somewhere_true, somewhere_false = self._values_beside_strips(test, border, all_strips)
        is_uniform = somewhere_true != somewhere_false
        is_settled = has_strip & is_uniform & ~self._has_nested_strips(all_strips)
        # The strips are meant if they are all that is selected, or if the test also selects a part of some solid.
        are_strips_meant = not somewhere_true.any() or (
            not self._on_boundary and (somewhere_true & somewhere_false).any()
        )
        if are_strips_meant or not is_settled.any():
            return test
        verdicts = np.where(is_settled, somewhere_true, UNSETTLED)
        return SnappedTest(test, self._on_boundary, verdicts[self._entity_of_origin])

    @cached_property
    def _entity_of_origin(self) -> np.ndarray:
        """The face of each input facet on the boundary, or the solid of each input cell."""
        mesh, model = self._mesh, self._fitter.part
        origins, entities = mesh.cell_origin, model.regions
        if self._on_boundary:
            origins, entities = mesh.side_origin[model.sides], model.levels[FACETS].ids
        table = np.zeros(origins.max() + 1, int)
        table[origins] = entities
        return table

    def _entities(self, mesh: Mesh) -> np.ndarray:
        """Return the face of each boundary facet, or the solid of each cell, in a refinement of the input mesh."""
        return self._entity_of_origin[selection.origins(mesh, self._on_boundary)]

    @property
    def _n_entities(self) -> int:
        return self._entity_of_origin.max() + 1

    def _all_strips(self, border: Border) -> list[_Strips]:
        in_scope = border.scope(self._mesh)
        found = (self._strips(level_set, in_scope) for level_set in border.level_sets)
        return [strips for strips in found if strips is not None and strips.signs.any()]

    def _strips(self, level_set: LevelSet, in_scope: np.ndarray) -> _Strips | None:
        points = self._mesh.points
        distances = level_set.distances(points, self._mesh.diagonal)
        is_close = np.abs(distances) <= SNAP_REACH * self._mesh.diagonal
        is_close[is_close] = ~is_within_rounding(level_set, self._mesh, np.flatnonzero(is_close))
        if not is_close[self._vertices[in_scope]].any():
            return None

        edges = self._edges()
        is_beside_edge = np.zeros(len(points), bool)
        is_beside_edge[edges[runs_along(points[edges], distances[edges], self._mesh.diagonal)]] = True
        is_beside_edge &= is_close

        entities = self._entities(self._mesh)
        signs = np.zeros(self._n_entities, int)
        for sign in (1, -1):
            depths = self._largest(sign * distances[self._vertices], entities)
            extents = self._largest(-sign * distances[self._vertices], entities)
            is_edge_in_strip = (is_beside_edge & (sign * distances > 0))[self._vertices] & in_scope[:, None]
            is_narrow = depths <= np.minimum(SNAP_REACH * self._mesh.diagonal, _MAX_STRIP * extents)
            signs[is_narrow & (self._largest(is_edge_in_strip, entities) > 0)] = sign
        return _Strips(level_set, signs, np.sign(distances[self._vertices]) * signs[entities, None] > 0)

    def _edges(self) -> np.ndarray:
        """Return the simplices that a strip may lie along: the part's corners or edges, or for solids its faces."""
        model = self._fitter.part
        if self._on_boundary:
            return model.corners[:, None] if self._mesh.dim == 2 else model.levels[EDGES].simplices
        is_interface = self._mesh.neighbours[model.sides] >= 0
        return model.levels[FACETS].simplices[is_interface | self._to_boundary]

    def _largest(self, values: np.ndarray, entities: np.ndarray) -> np.ndarray:
        """Reduce values at the vertices of the facets or cells to the largest in each face or solid."""
        largest = np.full(self._n_entities, -np.inf)
        np.maximum.at(largest, entities, values.max(axis=1))
        return largest

    def _has_nested_strips(self, all_strips: list[_Strips]) -> np.ndarray:
        """Tell for each face or solid whether two borders run along one edge, and so draw a band beside it."""
        entities = self._entities(self._mesh)
        is_nested = np.zeros(self._n_entities, bool)
        for inner, outer in itertools.permutations(all_strips, 2):
            sticks_out = self._largest(inner.in_strip & ~outer.in_strip, entities) > 0
            is_nested |= (inner.signs != 0) & ~sticks_out
        return is_nested

    def _values_beside_strips(
        self, test: Expression, border: Border, all_strips: list[_Strips]
    ) -> tuple[np.ndarray, np.ndarray]:
        """Tell for each face or solid whether the test holds anywhere outside its strips, and whether it fails."""
        signs_of = {id(strips.level_set): strips.signs for strips in all_strips}
        fitter = self._fitter.copy()
        for level_set in border.level_sets:
            has_no_strip = signs_of.get(id(level_set), np.zeros(self._n_entities)) == 0
            fitter.fit(
                replace(border, level_sets=[level_set], scope=partial(self._narrowed, border.scope, has_no_strip))
            )

        mesh = fitter.mesh
        in_scope = border.scope(mesh)
        centroids = selection.centroids(mesh, in_scope, self._on_boundary)
        entities = self._entities(mesh)[in_scope]
        is_outside_strips = np.ones(len(entities), bool)
        for strips in all_strips:
            is_outside_strips &= strips.level_set.values(centroids) * strips.signs[entities] <= 0
        holds = selection.holds(test, centroids)
        somewhere_true, somewhere_false = (
            np.bincount(entities[is_outside_strips & chosen], minlength=self._n_entities) > 0
            for chosen in (holds, ~holds)
        )
        return somewhere_true, somewhere_false

    def _narrowed(self, scope: Callable[[Mesh], np.ndarray], is_chosen: np.ndarray, mesh: Mesh) -> np.ndarray:
        return scope(mesh) & is_chosen[self._entities(mesh)]
