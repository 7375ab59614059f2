"""Straight lines and circular arcs in the plane, and where they meet. Points are complex numbers.

All formulas use a curve's midpoint, tangent and curvature, never its centre. So they hold for lines too, and stay
accurate for nearly straight arcs.
"""

import cmath
import math
from dataclasses import dataclass
from typing import Any

import numpy as np


@dataclass(frozen=True)
class PlaneCurve:
    """A line or an arc. A *position* on it is the signed arc length from its midpoint.

    Attributes:
        start: Its first point.
        end: Its last point.
        middle: The point halfway along it.
        direction: Its unit tangent there, which is parallel to its chord.
        curvature: Positive if it turns anticlockwise.
        length: The arc length.
    """

    start: complex
    end: complex
    middle: complex
    direction: complex
    curvature: float
    length: float

    @classmethod
    def between(cls, start: complex, end: complex, turn: float) -> "PlaneCurve":
        """Make the curve that turns anticlockwise by `turn` radians."""
        chord = end - start
        middle = (start + end) / 2 - 0.5j * chord * math.tan(turn / 4)
        length = abs(chord) / _sinc(turn / 2)
        return cls(start, end, middle, chord / abs(chord), turn / length, length)

    def at(self, position: float) -> complex:
        half_turn = self.curvature * position / 2
        return self.middle + self.direction * cmath.rect(position * _sinc(half_turn), half_turn)

    def tangent(self, position: float) -> complex:
        return self.direction * cmath.rect(1, self.curvature * position)

    def position_of(self, point: complex) -> float:
        """Return the position of the nearest point on the whole line or circle."""
        local = self._to_local(point)
        return cmath.phase(1 + 1j * self.curvature * local) / self.curvature if self.curvature else local.real

    def has(self, point: complex, tolerance: float) -> bool:
        """Tell whether a point lies on the curve, which includes its ends."""
        return abs(self._offset(point)) <= tolerance and abs(self.position_of(point)) <= self.length / 2 + tolerance

    def bounds(self) -> tuple[float, float, float, float]:
        """Return the lowest x and y, and the highest x and y."""
        points = [self.start, self.end]
        if self.curvature:
            # An arc bulges furthest where its tangent is parallel to an axis.
            positions = [cmath.phase(axis / self.direction) / self.curvature for axis in (1, 1j, -1, -1j)]
            points += [self.at(position) for position in positions if abs(position) < self.length / 2]
        xs, ys = [point.real for point in points], [point.imag for point in points]
        return min(xs), min(ys), max(xs), max(ys)

    def crossings(self, other: "PlaneCurve", tolerance: float) -> list[complex]:
        """Return the points of this curve at which the other crosses or touches it. Curves that overlap have none.

        With the parameter u = (2 / k) tan(k s / 2) for the position s and the curvature k, the equation of the other
        curve's circle becomes a quadratic one.
        """
        if self._runs_along(other, tolerance) or other._runs_along(self, tolerance):
            return []
        normal = other.curvature * other._to_local(self.middle) - 1j  # the gradient of the other's offset
        slope = normal.conjugate() * self.direction / other.direction
        constant, linear = other._offset(self.middle), slope.real
        quadratic = (other.curvature - self.curvature * slope.imag) / 2 + constant * self.curvature**2 / 4

        def is_on_both(point: complex) -> bool:
            return self.has(point, tolerance) and other.has(point, tolerance)

        # Rounding turns a tangency into two close crossings, or into none. It lies at the parabola's vertex.
        if quadratic and is_on_both(tangency := self._at_parameter(-linear / (2 * quadratic))):
            return [tangency]
        return list(filter(is_on_both, map(self._at_parameter, _real_roots(quadratic, linear, constant))))

    def subtended_angles(self, points: np.ndarray) -> np.ndarray:
        """Return the angle through which the curve passes anticlockwise, as each point sees it."""
        angles = np.angle((self.end - points) * np.conj(self.start - points))
        if not self.curvature:
            return angles
        # From inside its circle, an arc is seen to go round one way only, by up to a full turn.
        is_in_circle = self.curvature * self._offset(points) < 0
        return np.where(is_in_circle, angles % math.copysign(2 * np.pi, self.curvature), angles)

    def _to_local(self, points: Any) -> Any:
        return (points - self.middle) / self.direction

    def _offset(self, points: Any) -> Any:
        """Return k (d^2 - r^2) / 2 at the distance d from the centre: near the curve, the distance to its right."""
        local = self._to_local(points)
        return self.curvature * abs(local) ** 2 / 2 - local.imag

    def _at_parameter(self, parameter: float) -> complex:
        return self.middle + self.direction * parameter / (1 - 0.5j * self.curvature * parameter)

    def _runs_along(self, other: "PlaneCurve", tolerance: float) -> bool:
        return all(abs(other._offset(point)) <= tolerance for point in (self.start, self.middle, self.end))


def _sinc(x: float) -> float:
    return math.sin(x) / x if x else 1.0


def _real_roots(quadratic: float, linear: float, constant: float) -> list[float]:
    """Solve a quadratic equation, whose leading coefficient may be zero, without cancellation."""
    discriminant = linear**2 - 4 * quadratic * constant
    if discriminant <= 0:
        return []
    pivot = -(linear + math.copysign(math.sqrt(discriminant), linear)) / 2
    return [constant / pivot, pivot / quadratic] if quadratic else [constant / pivot]
