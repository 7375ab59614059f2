"""The quick part of the reliability benchmark: one problem of each variant of each family."""

import pytest
from support.hostile.families import FAMILIES
from support.hostile.trial import run_trial

PROBLEMS = [(family, seed) for family, (_, variants) in FAMILIES.items() for seed in range(len(set(variants)))]


@pytest.mark.slow
@pytest.mark.parametrize(("family", "seed"), PROBLEMS)
def test_a_generated_problem_converges_to_its_exact_answer(family, seed):
    record = run_trial(family, seed)
    assert record["exception"] is None
    assert record["converged"], record
    assert record["ratio"] <= 1, record


@pytest.mark.slow
def test_a_thin_curved_layer_whose_first_cells_misjudge_its_volume_is_remeshed():
    record = run_trial("annular-layer", 1_000_006)
    assert record["converged"] and record["ratio"] <= 1 and not record["warnings"], record
