"""Closest-point projection onto the curves and surfaces of a boundary model."""

import numpy as np
from numba import njit
from scipy.spatial import KDTree

from asmr.meshes import lagrange
from asmr.meshes.geometry.curves import angle, unit
from asmr.meshes.remesh.boundary_model import Entities

# To search one entity at a time in a k-d tree, points get a further coordinate: their entity times this many extents.
ENTITY_SPACING = 10

_SAMPLE_DEGREE = 4  # each simplex has as many starting points as a Lagrange element of this degree has nodes
# The starting points for each projection. The nearest may be in the simplex next to the right one, and beside a tiny
# simplex all the nearest are. So more are tried in turn, while a step still overshoots its simplex by so much.
_CANDIDATES = (8, 64, 512)
_MAX_OVERSHOOT = 1e-4  # a foot that is held back by more would fold new cells much smaller than the simplex
_MAX_STEPS = 12  # of Gauss-Newton
_STEP_TOLERANCE = 1e-8  # in barycentric coordinates
_INSIDE = 1e-9  # a point is in a simplex if no barycentric coordinate is further below zero
_MIN_TURN = 1e-12  # radians; keeps the radius of a flat simplex finite


class Projector:
    """Projects points onto given entities of one level of a boundary model.

    A k-d tree of sample points gives starting points, from which the Gauss-Newton method minimises the distance.
    """

    def __init__(self, entities: Entities) -> None:
        self._entities = entities
        self._n_vertices = entities.simplices.shape[1]
        self._curved_simplices = np.flatnonzero(entities.is_curved[entities.ids])
        self._sample_barycentric = lagrange.interior_points(self._n_vertices - 1, _SAMPLE_DEGREE)

        dim = entities.nodes.shape[2]
        self._spacing = 0
        if len(self._curved_simplices):
            self._spacing = ENTITY_SPACING * np.ptp(entities.nodes.reshape(-1, dim), axis=0).max()
        shape_values = lagrange.shape_values(entities.degree, self._sample_barycentric)
        samples = (shape_values @ entities.nodes[self._curved_simplices]).reshape(-1, dim)
        sample_ids = entities.ids[self._curved_simplices].repeat(len(self._sample_barycentric))
        self._tree = KDTree(self._tree_coordinates(samples, sample_ids))

    def project(self, points: np.ndarray, entity_ids: np.ndarray) -> np.ndarray:
        """Move each point (n_points, dim) onto its entity. Points on flat entities are returned as they are."""
        projected = points.copy()
        rows = np.flatnonzero(self._entities.is_curved[entity_ids])
        for n_candidates in _CANDIDATES:
            if len(rows):
                projected[rows], overshoots = self._search(points[rows], entity_ids[rows], n_candidates)
                rows = rows[overshoots > _MAX_OVERSHOOT]
        return projected

    def _search(self, points: np.ndarray, entity_ids: np.ndarray, n_candidates: int) -> tuple[np.ndarray, np.ndarray]:
        entities = self._entities
        _, samples = self._tree.query(self._tree_coordinates(points, entity_ids), min(n_candidates, self._tree.n))
        rows, local_samples = np.divmod(samples, len(self._sample_barycentric))
        simplices = self._curved_simplices[rows]
        # A small entity has too few samples, and the tree then gives some of another.
        simplices = np.where(entities.ids[simplices] == entity_ids[:, None], simplices, simplices[:, :1])

        multi_indices = lagrange.indices(self._n_vertices - 1, entities.degree)
        starts = self._sample_barycentric[local_samples]
        return _closest_points(entities.nodes, multi_indices, points, simplices, starts)

    def radii(self, points: np.ndarray, entity_ids: np.ndarray) -> np.ndarray:
        """Estimate the smallest radius of curvature of each point's entity near it. It is infinite on flat ones."""
        radii = np.full(len(points), np.inf)
        on_curved = np.flatnonzero(self._entities.is_curved[entity_ids])
        if len(on_curved):
            _, samples = self._tree.query(self._tree_coordinates(points[on_curved], entity_ids[on_curved]))
            radii[on_curved] = self._simplex_radii(self._curved_simplices[samples // len(self._sample_barycentric)])
        return radii

    def _simplex_radii(self, simplices: np.ndarray) -> np.ndarray:
        """Divide the distance between two points by the angle by which the normal, or a curve's tangent, turns."""
        nodes, degree = self._entities.nodes[simplices], self._entities.degree
        near_vertices = 0.9 * np.eye(self._n_vertices) + 0.1 / self._n_vertices
        tangents = np.einsum("qkm,nkd->nqmd", lagrange.shape_gradients(degree, near_vertices), nodes)
        if self._n_vertices == 2:
            directions = unit(tangents[:, :, 0])
        else:
            directions = unit(np.cross(tangents[:, :, 0], tangents[:, :, 1]))
        positions = lagrange.shape_values(degree, near_vertices) @ nodes
        distances = np.linalg.norm(positions - np.roll(positions, 1, axis=1), axis=2)
        turns = angle(directions, np.roll(directions, 1, axis=1))
        return (distances / np.maximum(turns, _MIN_TURN)).min(axis=1)

    def _tree_coordinates(self, points: np.ndarray, entity_ids: np.ndarray) -> np.ndarray:
        return np.column_stack([points, entity_ids * self._spacing])


@njit(cache=True, error_model="numpy")
def _closest_points(
    nodes: np.ndarray, multi_indices: np.ndarray, points: np.ndarray, simplices: np.ndarray, starts: np.ndarray
) -> tuple[np.ndarray, np.ndarray]:
    """Run Gauss-Newton in each point's candidate simplices, until one has the point's foot inside it.

    Args:
        nodes: `Entities.nodes`.
        multi_indices: `lagrange.indices` of those nodes.
        points: Shape (n_points, dim).
        simplices: Shape (n_points, n_candidates).
        starts: Barycentric starting points, shape (n_points, n_candidates, n_vertices).

    Returns:
        The closest points, and how far the last step towards each went beyond its simplex, in barycentric coordinates.
    """
    closest, overshoots = np.empty_like(points), np.zeros(len(points))
    n_vertices, dim = multi_indices.shape[1], points.shape[1]
    frame = np.empty((n_vertices, dim))
    workspace = np.empty((2, n_vertices, multi_indices[0, 0] + 1))
    for i in range(len(points)):
        least_squared = np.inf
        for candidate, simplex in enumerate(simplices[i]):
            if simplex in simplices[i, :candidate]:
                continue
            barycentric = starts[i, candidate].copy()
            overshoot = 0.0
            for _ in range(_MAX_STEPS):
                _position_and_tangents(nodes[simplex], multi_indices, barycentric, workspace, frame)
                first_step, second_step = _gauss_newton_step(frame, points[i])
                previous = barycentric.copy()
                barycentric[0] -= first_step + second_step
                barycentric[1] += first_step
                barycentric[-1] += second_step
                overshoot = -barycentric.min()
                barycentric = np.maximum(barycentric, 0)
                barycentric /= barycentric.sum()
                if np.abs(barycentric - previous).max() < _STEP_TOLERANCE:
                    break
            _position_and_tangents(nodes[simplex], multi_indices, barycentric, workspace, frame)
            squared = ((frame[0] - points[i]) ** 2).sum()
            if squared < least_squared:
                least_squared = squared
                closest[i], overshoots[i] = frame[0], overshoot
            if overshoot < _INSIDE:
                break
    return closest, overshoots


@njit(cache=True, error_model="numpy")
def _gauss_newton_step(frame: np.ndarray, point: np.ndarray) -> tuple[float, float]:
    """Solve the normal equations for the steps along the tangents a and b that best reduce the residual r.

    A curve has only a, and its second step is zero.
    """
    aa = ab = bb = ar = br = 0.0  # dot products
    for axis in range(len(point)):
        residual = point[axis] - frame[0, axis]
        aa += frame[1, axis] ** 2
        ab += frame[1, axis] * frame[-1, axis]
        bb += frame[-1, axis] ** 2
        ar += frame[1, axis] * residual
        br += frame[-1, axis] * residual
    if len(frame) == 2:
        return ar / aa, 0.0
    determinant = aa * bb - ab * ab
    return (ar * bb - br * ab) / determinant, (br * aa - ar * ab) / determinant


@njit(cache=True)
def _position_and_tangents(
    nodes: np.ndarray, multi_indices: np.ndarray, barycentric: np.ndarray, workspace: np.ndarray, frame: np.ndarray
) -> None:
    """Write into `frame` a simplex's position at one point, and then its tangents along the edges from vertex 0.

    This is `lagrange.shape_values` and `lagrange.shape_gradients` times the nodes, in a form that allocates nothing.
    """
    n_vertices, degree = multi_indices.shape[1], multi_indices[0, 0]
    factors, derivatives = workspace[0], workspace[1]
    for i in range(n_vertices):
        factors[i, 0] = 1
        derivatives[i, 0] = 0
        for k in range(degree):
            term = (degree * barycentric[i] - k) / (k + 1)
            derivatives[i, k + 1] = derivatives[i, k] * term + factors[i, k] * degree / (k + 1)
            factors[i, k + 1] = factors[i, k] * term
    frame[:] = 0
    for node in range(len(multi_indices)):
        a = factors[0, multi_indices[node, 0]]
        b = factors[1, multi_indices[node, 1]]
        c = factors[2, multi_indices[node, 2]] if n_vertices == 3 else 1.0
        partial_0 = derivatives[0, multi_indices[node, 0]] * b * c
        for axis in range(nodes.shape[1]):
            frame[0, axis] += a * b * c * nodes[node, axis]
            frame[1, axis] += (a * derivatives[1, multi_indices[node, 1]] * c - partial_0) * nodes[node, axis]
            if n_vertices == 3:
                frame[2, axis] += (a * b * derivatives[2, multi_indices[node, 2]] - partial_0) * nodes[node, axis]
