"""Trained policies read features by their column, so no column may move or change its meaning."""

import numpy as np
import pytest
from compatibility import policy_inputs
from compatibility.releases import recorded

import asmr

RELEASE = "6c69163"
# Of a column's root mean square. Features are single precision, and some come from iterative solvers.
FEATURE_TOLERANCE = 1e-3
ROUNDING_OF_ZERO = 1e-6
# These sizing features are those of the nearest corner, and rounding chooses between two that are equally near.
NEAREST_CORNER_COLUMNS = [30, 31, 32]
NEAREST_CORNER_TOLERANCE = 0.2
# Rounding may tip a few marks, and Mmg's meshes differ between processors.
COUNT_TOLERANCES = {"refine": 0.03, "adapt": 0.1}


@pytest.mark.slow
@pytest.mark.filterwarnings("ignore:the problem's features")
@pytest.mark.parametrize("case", policy_inputs.FEATURE_CASES)
def test_features_keep_their_statistics(case):
    statistics = policy_inputs.feature_statistics(case)
    for mesh, expected in recorded(RELEASE, "features")[case].items():
        found = statistics[mesh]
        assert found["elements"] == expected["elements"], mesh
        assert len(found["mean"]) == len(expected["mean"]), mesh
        tolerances = np.full(len(expected["mean"]), FEATURE_TOLERANCE)
        if case.startswith("sizing"):
            tolerances[NEAREST_CORNER_COLUMNS] = NEAREST_CORNER_TOLERANCE
        allowed = tolerances * np.hypot(expected["mean"], expected["deviation"]) + ROUNDING_OF_ZERO
        for statistic in ("mean", "deviation"):
            is_close = np.abs(np.subtract(found[statistic], expected[statistic])) <= allowed
            assert is_close.all(), f"{mesh}: the {statistic} of the columns {np.flatnonzero(~is_close)} has changed"


@pytest.mark.slow
def test_sizing_features_tell_the_last_step():
    """The statistics are of first steps, in which this column is zero."""
    env = asmr.SwarmEnv(policy_inputs.SIZING | {"task": "poisson"})
    first, _ = env.reset(seed=policy_inputs.TWO_STEP_SEED, options={"problem": 0, "parameter": policy_inputs.BUDGET})
    last, *_ = env.step(np.zeros((len(first.nodes), 2), np.float32))
    is_last, steps_left = 3, 4
    assert (first.nodes[:, [is_last, steps_left]] == [0, 2]).all()
    assert (last.nodes[:, [is_last, steps_left]] == [1, 1]).all()


@pytest.mark.slow
@pytest.mark.parametrize("policy", policy_inputs.SHIPPED_CASES)
def test_shipped_policies_keep_their_element_counts(policy):
    function, _, _ = policy_inputs.SHIPPED_CASES[policy]
    expected = recorded(RELEASE, "shipped")[policy]
    assert policy_inputs.shipped_element_count(policy) == pytest.approx(expected, rel=COUNT_TOLERANCES[function])
