"""How close a level set may be to a point, an edge or a face, and still count as lying on it."""

import numpy as np

from asmr.meshes.fitting.level_set import LevelSet
from asmr.meshes.geometry.curves import unit
from asmr.meshes.mesh import Mesh

# Of the part's thickness across the level set. It covers coordinates in single precision, and a typed 1e-6.
ROUNDING = 2e-6
SNAP_REACH = 1e-3  # of the diagonal of the part's bounding box
_MAX_PARALLEL_SLOPE = 0.1


def thicknesses(mesh: Mesh, directions: np.ndarray) -> np.ndarray:
    """Return the extent of the mesh's bounding box along each of the directions (n_directions, dim)."""
    return np.abs(unit(directions)) @ np.ptp(mesh.points, axis=0)


def is_within_rounding(level_set: LevelSet, mesh: Mesh, points: np.ndarray) -> np.ndarray:
    """Tell for each of the numbered points whether it is on the level set, but for rounding."""
    gradients = level_set.gradients(mesh.points[points], mesh.diagonal)
    return np.abs(level_set.distances(mesh.points[points], mesh.diagonal)) <= ROUNDING * thicknesses(mesh, gradients)


def runs_along(corners: np.ndarray, distances: np.ndarray, size: float) -> np.ndarray:
    """Tell for each point, edge or triangle whether a level set is within reach of all of it, and parallel to it.

    Args:
        corners: The coordinates of their vertices, shape (n_simplices, n_vertices, dim).
        distances: The signed distances of those from the level set, shape (n_simplices, n_vertices).
        size: The diagonal of the part's bounding box.
    """
    is_along = (np.abs(distances) <= SNAP_REACH * size).all(axis=1)
    lengths = np.linalg.norm(np.ptp(corners[is_along], axis=1), axis=1)
    is_along[is_along] = np.ptp(distances[is_along], axis=1) <= _MAX_PARALLEL_SLOPE * lengths
    return is_along
