"""The error ratio by which validation ranks policies."""

import numpy as np
import pytest

from asmr.evaluation.validation import ErrorCurve, charged_error_ratio

COUNTS = np.array([500, 1000, 2000, 4000])
INITIAL_ELEMENTS = 50


def curve(*elements, factor=1.0):
    """The error goes as 1 / elements**2, and is 1 on the initial mesh."""
    elements = np.array(elements, float)
    return ErrorCurve(elements, factor * (INITIAL_ELEMENTS / elements) ** 2)


@pytest.mark.parametrize(
    ("policy", "expected"),
    [
        (curve(300, 5000, factor=1.5), 1.5),
        (curve(300, 2000, factor=1.5), 1.5 * 2 ** (1 / 4)),
        (curve(1000, 5000), 2 ** (1 / 4)),
        (curve(50, 50), (10 * 20 * 40 * 80) ** (1 / 4)),
    ],
    ids=["all counts", "too coarse", "too fine", "no refinement"],
)
def test_a_missed_count_is_charged_by_the_factor_of_the_miss(policy, expected):
    assert charged_error_ratio(policy, curve(50, 6000), COUNTS, INITIAL_ELEMENTS) == pytest.approx(expected)


def test_refining_to_the_reference_itself_is_no_success():
    everything = ErrorCurve(np.array([12800.0, 12800.0]), np.array([1e-25, 1e-25]))
    assert charged_error_ratio(everything, curve(50, 6000), COUNTS, INITIAL_ELEMENTS) > 100
