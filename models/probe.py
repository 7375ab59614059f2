"""A small made-up observation, on which two implementations of a policy can be compared."""

import numpy as np

from asmr.envs.observation import Observation

_TOLERANCE = 1e-3  # of the outputs' size; far above the rounding of float32 on another processor
_ROWS, _COLUMNS = 3, 12


def probe_observation(feature_means: np.ndarray, feature_variances: np.ndarray, dim: int) -> Observation:
    """Return a strip of cells, with random features of these statistics. The same arguments always give the same."""
    rng = np.random.RandomState(0)  # its stream is the same in every release of NumPy
    n_cells = _ROWS * _COLUMNS
    nodes = feature_means + np.sqrt(feature_variances) * rng.normal(size=(n_cells, len(feature_means)))
    neighbours = np.full((n_cells, dim + 1), -1, np.int32)
    neighbours[:, :3] = _strip_neighbours()
    distances = rng.uniform(0.1, 1, neighbours.shape) * (neighbours >= 0)
    return Observation(nodes.astype(np.float32), neighbours, distances.astype(np.float32))


def _strip_neighbours() -> np.ndarray:
    """In a row of triangles, each touches those to its left and right, and by turns the row above or below."""
    cells = np.arange(_ROWS * _COLUMNS)
    rows, columns = np.divmod(cells, _COLUMNS)
    left = np.where(columns > 0, cells - 1, -1)
    right = np.where(columns < _COLUMNS - 1, cells + 1, -1)
    other_rows = np.where((rows + columns) % 2 == 0, rows + 1, rows - 1)
    across = np.where((other_rows >= 0) & (other_rows < _ROWS), other_rows * _COLUMNS + columns, -1)
    return np.stack([left, right, across], axis=1)


def outputs_agree(found: np.ndarray, expected: np.ndarray) -> bool:
    if np.shape(found) != np.shape(expected):
        return False
    return bool(np.abs(found - expected).max() <= _TOLERANCE * max(np.abs(expected).max(), 1))
