"""The borders that a mesh is fitted to."""

from collections.abc import Callable, Sequence
from dataclasses import dataclass

import numpy as np

from asmr.meshes.mesh import Mesh

# The lowest and the highest values of something, in two arrays of one shape. A box is an interval of points.
Interval = tuple[np.ndarray, np.ndarray]

_DIFFERENCE_STEP = 1e-7  # of the domain's size


class FittingError(Exception):
    """The mesh cannot be fitted to a border. The message says why."""


@dataclass(frozen=True)
class LevelSet:
    """A smooth function whose zero set holds a part of a border.

    Attributes:
        values: Maps points (..., dim) to finite values (...).
        bounds: Maps boxes, as two arrays (n_boxes, dim), to bounds on the values in each.
        is_affine: Whether the zero set is a plane.
    """

    values: Callable[[np.ndarray], np.ndarray]
    bounds: Callable[[Interval], Interval]
    is_affine: bool

    def gradients(self, points: np.ndarray, size: float) -> np.ndarray:
        """Differentiate at points (..., dim) of a domain of that size, by central differences."""
        step = _DIFFERENCE_STEP * size
        steps = step * np.eye(points.shape[-1])
        return (self.values(points[..., None, :] + steps) - self.values(points[..., None, :] - steps)) / (2 * step)

    def distances(self, points: np.ndarray, size: float) -> np.ndarray:
        """Estimate the signed distance of points from the zero set, to first order."""
        values = self.values(points)
        slopes = np.linalg.norm(self.gradients(points, size), axis=-1)
        with np.errstate(divide="ignore", invalid="ignore"):
            return np.where(values == 0, 0, values / slopes)


@dataclass(frozen=True)
class Border:
    """The places where some piecewise constant function jumps.

    Attributes:
        level_sets: Their zero sets hold all of the border, and may go on beyond it.
        may_cross: Maps boxes to whether the border may cross each.
        scope: Maps a mesh to a mask of the cells, or of the facets of `Mesh.boundary`, in which the border matters.
        on_boundary: Whether it matters only on the boundary.
    """

    level_sets: Sequence[LevelSet]
    may_cross: Callable[[Interval], np.ndarray]
    scope: Callable[[Mesh], np.ndarray]
    on_boundary: bool
