"""Seeded problems with exact solutions, and scikit-fem as a user's solver for them."""

from collections.abc import Callable
from dataclasses import dataclass

import numpy as np
import skfem
from skfem.helpers import dot

_N_POINTS = 12  # at which the value is a quantity
_N_SLOPES = 3  # of those points, at which the derivative along x is one too
_COMPLEX_STEP = 1e-30  # differentiates an analytic function to rounding
_GAUSS_POINTS = 60  # along each axis, for the exact mean

Function = Callable[[np.ndarray], np.ndarray]


@dataclass(frozen=True)
class ExactProblem:
    """-Δu + u = f on a box, with u given on the side x = 0 and its flux on the others. The data follow from `exact`."""

    exact: Function
    lengths: np.ndarray
    points: np.ndarray  # (dim, n_points)
    degree: int

    @classmethod
    def seeded(cls, seed: int, dim: int = 2) -> "ExactProblem":
        rng = np.random.default_rng(seed)
        family = rng.choice([_fin, _bump, _waves, _near_source])
        lengths = np.array([rng.uniform(1, 3), 1, 1])[:dim]
        points = lengths[:, None] * rng.uniform(0.02, 0.98, (dim, _N_POINTS))
        return cls(family(rng, lengths), lengths, points, degree=int(rng.choice([1, 1, 2])))

    @property
    def mesh(self) -> skfem.Mesh:
        is_plane = len(self.lengths) == 2
        ticks = [np.linspace(0, length, round((5 if is_plane else 3) * length) + 1) for length in self.lengths]
        return (skfem.MeshTri if is_plane else skfem.MeshTet).init_tensor(*ticks)

    @property
    def answers(self) -> dict[str, float]:
        nodes, weights = np.polynomial.legendre.leggauss(_GAUSS_POINTS)
        grid = np.array(np.meshgrid(*[length * (nodes + 1) / 2 for length in self.lengths], indexing="ij"))
        mean = self.exact(grid)
        for _ in self.lengths:
            mean = mean @ weights / 2
        slopes = self._gradient(self.points)[0]
        return _named(self.exact(self.points), slopes, slopes, mean)

    def solve(self, mesh: skfem.Mesh) -> dict:
        elements = {
            (2, 1): skfem.ElementTriP1,
            (2, 2): skfem.ElementTriP2,
            (3, 1): skfem.ElementTetP1,
            (3, 2): skfem.ElementTetP2,
        }
        basis = skfem.Basis(mesh, elements[mesh.dim(), self.degree](), intorder=2 * self.degree + 1)
        x = np.asarray(basis.global_coordinates())
        matrix = skfem.BilinearForm(lambda u, v, w: dot(u.grad, v.grad) + u * v).assemble(basis)
        gradient, values = self._gradient(x), self.exact(x)
        load = skfem.LinearForm(lambda v, w: dot(gradient, v.grad) + values * v).assemble(basis)
        held = basis.get_dofs(lambda x: np.isclose(x[0], 0))
        u = skfem.solve(*skfem.condense(matrix, load, x=self.exact(basis.doflocs), D=held))

        step = 1e-7 * np.eye(mesh.dim())[:, :1]
        probes = basis.probes(self.points)
        at_points = probes @ u
        slopes = (basis.probes(self.points + step) @ u - at_points) / step[0]
        smoothed = basis.project(basis.interpolate(u).grad[0])
        mean = np.average(np.asarray(basis.interpolate(u)), weights=basis.dx)
        return {"u": u, "du/dx": smoothed} | _named(at_points, slopes, probes @ smoothed, mean)

    def _gradient(self, x: np.ndarray) -> np.ndarray:
        steps = 1j * _COMPLEX_STEP * np.eye(len(x))
        return np.array([self.exact((x.T + step).T).imag / _COMPLEX_STEP for step in steps])


def _named(values: np.ndarray, slopes: np.ndarray, smoothed_slopes: np.ndarray, mean: float) -> dict[str, float]:
    """A `slope` is that of the point's own cell. A `smoothed` one is the value of a field that the solver returns."""
    quantities = {f"value {index}": value for index, value in enumerate(values)}
    quantities |= {f"slope {index}": slope for index, slope in enumerate(slopes[:_N_SLOPES])}
    quantities |= {f"smoothed {index}": slope for index, slope in enumerate(smoothed_slopes[:_N_SLOPES])}
    return quantities | {"mean": float(mean)}


def _squared_distance(x: np.ndarray, centre: np.ndarray) -> np.ndarray:
    return ((x.T - centre) ** 2).T.sum(axis=0)


def _fin(rng: np.random.Generator, lengths: np.ndarray) -> Function:
    decay, waves = rng.uniform(0.5, 4), rng.uniform(0.2, 2)
    return lambda x: np.cosh(decay * (lengths[0] - x[0])) / np.cosh(decay * lengths[0]) * np.cos(waves * (x[1] - 0.5))


def _bump(rng: np.random.Generator, lengths: np.ndarray) -> Function:
    centre, width = lengths * rng.random(len(lengths)), rng.uniform(0.15, 0.5)
    return lambda x: 0.3 + np.exp(-_squared_distance(x, centre) / width**2)


def _waves(rng: np.random.Generator, lengths: np.ndarray) -> Function:
    first, second = rng.normal(0, 2.5, (2, len(lengths)))
    return lambda x: 2 + np.sin(x.T @ first).T * np.cos(x.T @ second).T


def _near_source(rng: np.random.Generator, lengths: np.ndarray) -> Function:
    """Return the field of a source just outside the box, which is almost singular."""
    centre = lengths * rng.random(len(lengths))
    centre[1] = -rng.uniform(0.03, 0.2)
    return lambda x: 3 - np.log(_squared_distance(x, centre)) / 2
