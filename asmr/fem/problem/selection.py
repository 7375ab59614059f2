"""Selects cells, facets and points of a mesh by the keys `group`, `where` and `at`."""

from collections.abc import Collection, Mapping
from dataclasses import dataclass
from typing import Any

import numpy as np

from asmr.errors import InputError, shortened, unknown
from asmr.fem.problem.coefficients import Coefficient, is_list
from asmr.fem.problem.expressions import Expression, PointFunction, check_coordinates, evaluate
from asmr.meshes.mesh import Mesh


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
    """Return a mask, shape (n_cells,), of the `candidates` that are in `group` and whose centroids pass `where`.

    In a mesh that is fitted to `where`, those cells are the set where it holds.
    """
    selected = np.ones(len(mesh), bool) if candidates is None else candidates.copy()
    if group is not None:
        name = group_name(group, mesh.tags.cell_groups, "group of elements")
        selected &= np.isin(mesh.cell_origin, mesh.tags.cell_groups[name])
    if where is not None:
        selected[selected] = evaluate(parse_test(where, mesh.dim), cell_centroids(mesh, selected)) != 0
    return selected


def select_facets(mesh: Mesh, group: str | None, where: Any, candidates: np.ndarray | None = None) -> np.ndarray:
    """Return a mask, over `mesh.boundary`, of the `candidates` that are in `group` and whose centroids pass `where`."""
    cells, sides = mesh.boundary
    selected = np.ones(len(cells), bool) if candidates is None else candidates.copy()
    if group is not None:
        selected &= np.isin(mesh.side_origin[cells, sides], mesh.tags.facet_groups.get(group, []))
    if where is not None:
        selected[selected] = evaluate(parse_test(where, mesh.dim), facet_centroids(mesh, selected)) != 0
    return selected


def cell_centroids(mesh: Mesh, selected: np.ndarray) -> np.ndarray:
    """Return the centroids of the cells in a mask, following the geometry map. Shape (n_selected, dim)."""
    cells = np.flatnonzero(selected)
    return mesh.positions(cells, np.full((len(cells), mesh.dim + 1), 1 / (mesh.dim + 1)))


def facet_centroids(mesh: Mesh, selected: np.ndarray) -> np.ndarray:
    """Return the same for a mask over the facets of `mesh.boundary`."""
    cells, sides = mesh.boundary[0][selected], mesh.boundary[1][selected]
    is_facet_vertex = np.arange(mesh.dim + 1) != sides[:, None]  # side i is opposite vertex i
    return mesh.positions(cells, is_facet_vertex / mesh.dim)
