"""Renumbers a large job for Mmg, so that neighbours in space are neighbours in memory.

Mmg appends new points and cells to its tables, and sweeps over them in order. After a few remeshings that order is
almost random in space. Once the tables outgrow the cache, Mmg spends half of its time waiting for memory.
"""

from typing import Any

import numpy as np
from scipy.spatial import KDTree

_MIN_CELLS = 20_000  # a smaller mesh fits in the cache in any order


def in_spatial_order(job: dict[str, Any]) -> dict[str, Any]:
    """Return the same job with its points in the order of a k-d tree's leaves, and its cells in that of their points.

    Mmg's answer refers to the job only by references, so it needs no translation back.
    """
    cell_size = job["points"].shape[1] + 1
    if len(job["simplices"][cell_size]) < _MIN_CELLS:
        return job

    point_order = KDTree(job["points"]).indices
    new_points = _inverse(point_order)
    simplices = {size: new_points[table] for size, table in job["simplices"].items()}
    cell_order = np.argsort(simplices[cell_size].min(axis=1), stable=True)
    return job | {
        "points": job["points"][point_order],
        "point_references": job["point_references"][point_order],
        "metric": job["metric"][point_order],
        "corners": new_points[job["corners"]],
        "simplices": simplices | {cell_size: simplices[cell_size][cell_order]},
        "references": job["references"] | {cell_size: job["references"][cell_size][cell_order]},
        "fixed_cells": _inverse(cell_order)[job["fixed_cells"]],
    }


def _inverse(permutation: np.ndarray) -> np.ndarray:
    inverse = np.empty(len(permutation), np.int32)
    inverse[permutation] = np.arange(len(permutation))
    return inverse
