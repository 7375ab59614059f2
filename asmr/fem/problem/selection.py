"""Selects cells, facets and points of a mesh by the keys `group`, `where` and `at`."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from asmr import user_warnings
from asmr.errors import InputError, shortened, unknown
from asmr.fem.problem.coefficients import Coefficient, is_list
from asmr.fem.problem.expressions import Expression, PointFunction, check_coordinates, evaluate
from asmr.meshes.mesh import Mesh, format_point

# To see whether `where` cuts through a simplex, it is tested this fraction of the way from the centroid to each vertex.
# The vertices themselves may lie on the region's border.
_TOWARDS_VERTEX = 0.9


def parse_entry(entry_class: type, entry: Any, description: str) -> Any:
    """Return a `Boundary`, `Material` or `Quantity`, given either one or a mapping of its keys.

    Args:
        entry_class: The class to return.
        entry: What the user gave.
        description: What error messages call the entry.
    """
    if isinstance(entry, entry_class):
        return entry
    if not isinstance(entry, Mapping):
        raise InputError(f"expected a mapping of {description} keys, not {shortened(entry)}")
    known_keys = getattr(entry_class, "__dataclass_fields__", entry)  # a material's keys depend on the equation
    for key in entry:
        if key not in known_keys or not isinstance(key, str):
            raise unknown(f"{description} key", key, map(str, known_keys))
    for key, example in [("group", "group: left"), ("where", "where: x < 0.5")]:
        if key in entry and (entry[key] is None or not str(entry[key]).strip()):
            raise InputError(f"`{key}` is empty; write `{example}`, or leave the key out to mean all the rest")
    return entry_class(**entry)


def group_name(name: object, known: Collection[str], description: str = "group") -> str:
    """Return the one of the `known` names that equals `name`, or else the first that differs only in case."""
    if str(name) in known:
        return str(name)
    known = list(dict.fromkeys(known))
    matches = [candidate for candidate in known if candidate.casefold() == str(name).casefold()]
    if not matches:
        raise unknown(description, name, known)
    return matches[0]


def parse_test(where: Any, dim: int) -> PointFunction:
    """Return the key `where` as a function that is nonzero where it holds. Anything but a test is refused."""
    if callable(where) and not isinstance(where, Expression):
        return _PythonTest(where)
    test = Expression(where) if isinstance(where, str) else where
    if not (isinstance(test, Expression) and test.is_test and test.used_variables):
        raise InputError(f"`where` takes a test on the coordinates, such as x == 40 or y < 0.5, not {shortened(where)}")
    check_coordinates(test, dim)
    return test


@dataclass(frozen=True)
class _PythonTest:
    """Wraps a function given as `where`. Only its results can show whether it is a test."""

    function: PointFunction

    def __call__(self, x: np.ndarray) -> np.ndarray:
        results = np.asarray(self.function(x))
        if results.shape not in ((), x.shape[1:]) or not np.isin(results, (0, 1)).all():
            raise InputError("a function given as `where` must return true or false for each point, as x[0] < 0.5 does")
        return results

    def __repr__(self) -> str:
        return repr(self.function)


def parse_point(at: Any, dim: int) -> np.ndarray:
    """Return the coordinates that the key `at` gives, shape (dim,)."""
    coordinates = [Coefficient.of(coordinate).constant for coordinate in at] if is_list(at) else []
    if len(coordinates) != dim or None in coordinates:
        raise InputError(f"`at` takes a point of {dim} numbers, not {shortened(at)}")
    return np.array(coordinates)


def select_cells(mesh: Mesh, group: object, where: Any, candidates: np.ndarray | None = None) -> np.ndarray:
    """Return a mask, shape (n_cells,), of the `candidates` that are in `group` and whose centroids pass `where`."""
    selected = np.ones(len(mesh), bool) if candidates is None else candidates.copy()
    if group is not None:
        name = group_name(group, mesh.tags.cell_groups, "group of elements")
        selected &= np.isin(mesh.cell_origin, mesh.tags.cell_groups[name])
    if where is not None:
        cells = np.flatnonzero(selected)
        all_vertices = np.ones((len(cells), mesh.dim + 1), bool)
        selected[cells] = _test_centroids(mesh, where, cells, all_vertices, "an element")
    return selected


def select_facets(mesh: Mesh, group: str | None, where: Any, candidates: np.ndarray | None = None) -> np.ndarray:
    """Return a mask, over `mesh.boundary`, of the `candidates` that are in `group` and whose centroids pass `where`."""
    cells, sides = mesh.boundary
    selected = np.ones(len(cells), bool) if candidates is None else candidates.copy()
    if group is not None:
        selected &= np.isin(mesh.side_origin[cells, sides], mesh.tags.facet_groups.get(group, []))
    if where is not None:
        facet_vertices = np.arange(mesh.dim + 1) != sides[selected, None]  # side i is opposite vertex i
        selected[selected] = _test_centroids(mesh, where, cells[selected], facet_vertices, "a facet")
    return selected


def _test_centroids(mesh: Mesh, where: Any, cells: np.ndarray, vertices: np.ndarray, description: str) -> np.ndarray:
    """Evaluate `where` at the centroids of some simplices, and warn if it cuts through one.

    Each simplex is spanned by those vertices of a cell that the mask `vertices`, shape (n_cells, dim + 1), selects.
    """
    predicate = parse_test(where, mesh.dim)

    def passes(barycentric: np.ndarray) -> np.ndarray:
        return evaluate(predicate, mesh.positions(cells, barycentric)) != 0

    centroids = vertices / vertices.sum(axis=1, keepdims=True)
    passed = passes(centroids)
    is_cut = np.zeros(len(cells), bool)
    for vertex in np.eye(mesh.dim + 1):
        fraction = _TOWARDS_VERTEX * (vertices @ vertex)[:, None]  # zero if the simplex lacks this vertex
        is_cut |= passes(centroids + fraction * (vertex - centroids)) != passed
    if is_cut.any():
        location = format_point(mesh.positions(cells[is_cut], centroids[is_cut])[0])
        user_warnings.warn(
            f"`where` {predicate!r} cuts through {description} of the initial mesh near {location}, and takes or "
            "leaves it whole; the result is for that region. Use a mesh whose elements end where the region does, or "
            "write the value itself as an expression, like where(x < 2, 10, 0.5)",
        )
    return passed
