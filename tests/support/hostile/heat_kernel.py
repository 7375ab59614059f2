"""Exact temperatures in a box whose walls are each cold or insulated, by the method of images.

The heat kernel of a box is the product of one kernel for each axis. So for a source and a probe that are products too,

    mean of u over the probe = power / conductivity * integral over s of prod_axes (probe, K_s source)

where s is the diffusivity times the time since the heat was released. A steady state takes s to infinity.
"""

import math
from dataclasses import dataclass

import numpy as np
from scipy.special import ndtr, roots_legendre

from support.hostile.domains import Box

COLD, INSULATED = -1, 1  # the sign of a source's image in such a wall
# In units of the squared length of the box. The slowest mode has decayed to 1e-10 by the latest time.
EARLIEST, LATEST = 1e-16, 10
N_PERIODS = 36  # of images on either side, which span eight standard deviations of the widest kernel
TIME_NODES, TIME_WEIGHTS = roots_legendre(240)  # in the logarithm of s
N_STRIPS = 12  # in each half of an ellipse


@dataclass
class Spread:
    """A unit amount, spread evenly over a brick and then blurred by a Gaussian. Zero half-widths make it flat."""

    centre: np.ndarray
    half_widths: np.ndarray | float = 0
    deviation: float = 0


@dataclass
class HeatKernel:
    box: Box
    walls: list[tuple[int, int]]  # for each axis, COLD or INSULATED at its two ends

    def response(self, source: Spread, probe: Spread, until: float = math.inf) -> float:
        """Return the mean of u over the probe for unit power and conductivity, when s has reached `until`.

        A source that is centred on an insulated wall has all of its power inside the box.
        """
        scale = self.box.size.max() ** 2
        first, last = math.log(EARLIEST * scale), math.log(min(until, LATEST * scale))
        times = np.exp(first + (last - first) * (TIME_NODES + 1) / 2)
        deviations = np.sqrt(2 * times + source.deviation**2 + probe.deviation**2)
        factors = [self._along(axis, source, probe, deviations) for axis in range(len(self.walls))]
        return (last - first) / 2 * TIME_WEIGHTS @ (times * np.prod(factors, axis=0))

    def ellipse_response(self, centre: np.ndarray, half_widths: np.ndarray, probe: Spread) -> float:
        """Return the steady response to an ellipse, as a sum over strips. The probe is its centre, or outside it."""
        nodes, weights = roots_legendre(N_STRIPS)
        total = 0.0
        for angle, weight in zip(np.pi / 4 * (nodes + 1), weights):
            across, height = half_widths * [math.sin(angle), math.cos(angle)]
            for side in (-1, 1):
                strip = Spread(centre + np.array([side * across, 0]), np.array([0, height]))
                total += weight / 2 * math.cos(angle) ** 2 * self.response(strip, probe)
        return total

    def _along(self, axis: int, source: Spread, probe: Spread, deviations: np.ndarray) -> np.ndarray:
        near_sign, far_sign = self.walls[axis]
        start, end = source.centre[axis] - self.box.low[axis], probe.centre[axis] - self.box.low[axis]
        halves = [np.broadcast_to(spread.half_widths, len(self.walls))[axis] for spread in (source, probe)]
        periods = np.arange(-N_PERIODS, N_PERIODS + 1)
        shifts = 2 * self.box.size[axis] * periods
        copies = _blurred(end - start - shifts, halves, deviations[:, None])
        mirrored = _blurred(end + start - shifts, halves, deviations[:, None])
        return (copies + near_sign * mirrored) @ float(near_sign * far_sign) ** periods


def _blurred(gaps: np.ndarray, half_widths: list[float], deviations: np.ndarray) -> np.ndarray:
    """Evaluate a Gaussian that is averaged over up to two intervals, by differences of its antiderivatives."""
    halves = [half for half in half_widths if half > 0]
    gaps = -np.abs(gaps)  # it is even, and on this side the antiderivatives are small, so little cancels

    def density(x: np.ndarray) -> np.ndarray:
        return np.exp(-((x / deviations) ** 2) / 2) / (math.sqrt(2 * math.pi) * deviations)

    def second_antiderivative(x: np.ndarray) -> np.ndarray:
        return x * ndtr(x / deviations) + deviations**2 * density(x)

    if not halves:
        return density(gaps)
    if len(halves) == 1:
        return (ndtr((gaps + halves[0]) / deviations) - ndtr((gaps - halves[0]) / deviations)) / (2 * halves[0])
    a, b = halves
    corners = (i * j * second_antiderivative(gaps + i * a + j * b) for i in (-1, 1) for j in (-1, 1))
    return sum(corners) / (4 * a * b)
