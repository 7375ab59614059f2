"""Splits edges where a level set crosses them."""

import numpy as np

from asmr.meshes.fitting.level_set import LevelSet
from asmr.meshes.mesh import Mesh
from asmr.meshes.refinement import refined_mesh, side_labels
from asmr.meshes.simplices import SimplexPoints, local_simplices

_BISECTIONS = 50  # enough for double precision


def crossings(mesh: Mesh, edges: np.ndarray, level_set: LevelSet) -> np.ndarray:
    """Return the fraction of the way along each edge (n_edges, 2) at which the level set changes sign, by bisection."""
    on_edges = SimplexPoints(mesh, edges)
    is_start_negative = level_set.values(mesh.points[edges[:, 0]]) < 0
    fractions = np.full(len(edges), 0.5)
    for step in 0.5 ** np.arange(2, _BISECTIONS + 2):
        points = on_edges.at(np.column_stack([1 - fractions, fractions])[:, None])[:, 0]
        is_before_crossing = (level_set.values(points) < 0) == is_start_negative
        fractions += np.where(is_before_crossing, step, -step)
    return fractions


def split_edges(mesh: Mesh, edges: np.ndarray, fractions: np.ndarray) -> tuple[Mesh, np.ndarray]:
    """Put a new point on each edge, at that fraction of the way along it, and bisect all the cells around it.

    Every cell takes its edges in the same order, so two neighbours divide the facet between them alike. The longest
    come first, which tends to avoid large angles.

    Returns:
        The refined mesh and the parent of each cell, as `refine_marked` does.
    """
    old_points = mesh.straight.points
    order = np.argsort(-np.linalg.norm(old_points[edges[:, 1]] - old_points[edges[:, 0]], axis=1), stable=True)
    edges, fractions = edges[order], fractions[order]
    starts, ends = old_points[edges[:, 0]], old_points[edges[:, 1]]
    points = np.vstack([old_points, starts + fractions[:, None] * (ends - starts)])

    local_edges = local_simplices(mesh.dim, 2)
    cells, labels, parent = mesh.cells, side_labels(mesh), np.arange(len(mesh), dtype=np.int32)
    is_end = np.isin(np.arange(len(points)), edges)
    while True:
        near = np.flatnonzero(is_end[cells].sum(axis=1) >= 2)
        rows = _rows_in(edges, cells[near][:, local_edges])
        has_edge = rows.min(axis=1, initial=len(edges)) < len(edges)
        if not has_edge.any():
            return refined_mesh(mesh, points, cells, labels, parent), parent
        split, rows = near[has_edge], rows[has_edge]
        new_points = len(old_points) + rows.min(axis=1)
        i, j = local_edges[rows.argmin(axis=1)].T

        copies = 1 + np.bincount(split, minlength=len(cells))
        cells, labels, parent = (array.repeat(copies, axis=0) for array in (cells, labels, parent))
        first = split + np.arange(len(split))
        # In each half the new point replaces one end of the edge. The side opposite the other end is the cut.
        cells[first, i], labels[first, j] = new_points, -1
        cells[first + 1, j], labels[first + 1, i] = new_points, -1


def _rows_in(table: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Return the row of `table` that each of the edges (..., 2) has, or `len(table)` if it has none."""
    table_keys, keys = (np.sort(pairs, axis=-1).astype(np.int64) @ [1 << 32, 1] for pairs in (table, edges))
    order = np.argsort(table_keys)
    rows = order[table_keys[order].searchsorted(keys).clip(max=len(table) - 1)]
    return np.where(table_keys[rows] == keys, rows, len(table))
