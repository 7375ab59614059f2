"""Which sequences of meshes confirm an error estimate."""

import pytest
from support import shapes

import asmr
from asmr.adaptivity.confirmation import Confirmation


@pytest.mark.parametrize(
    ("solves", "error_over_tolerance", "is_confirmed"),
    [
        ([(100, 1)], 0, False),
        ([(100, 1), (200, 0.5)], 0.9, True),
        ([(100, 1), (200, 0.9)], 0.9, False),  # the difference has not fallen
        ([(100, 1), (120, 0.8), (150, 0.55)], 0.9, True),
        ([(100, 1), (50, 0.1)], 0, False),  # coarser
        ([(100, 1), (200, 0.1), (100, 0.01)], 0, False),
        ([(100, 1e-12), (105, 1e-12)], 0, False),  # barely changed
        ([(100, 1e-12), (130, 2e-12)], 0, True),
    ],
)
def test_only_a_finer_mesh_with_a_smaller_difference_confirms(solves, error_over_tolerance, is_confirmed):
    confirmation = Confirmation()
    for number, (n_cells, difference) in enumerate(solves):
        confirmation.observe(n_cells, difference, is_adapted_for_goal=number > 0)
    assert confirmation.holds(error_over_tolerance) == is_confirmed


def test_an_estimate_that_a_cap_leaves_unconfirmed_is_warned_of():
    problem = asmr.Problem(asmr.Poisson(load=1, order=2), shapes.SQUARE, [{"value": 0}])
    with pytest.warns(UserWarning, match="no finer mesh has confirmed it"):
        asmr.refine(problem, tolerance=0.5, elements=len(shapes.SQUARE))
