"""The operations on all groups at once, against one mask for each group."""

import numpy as np
import pytest

from asmr.meshes.groups import combination_ids, inherited_groups

COUNT = 40


@pytest.fixture(params=range(5))
def groups(request):
    """They overlap, and may be empty, unsorted, or list a member twice."""
    rng = np.random.default_rng(request.param)
    return {f"group{index}": rng.integers(COUNT, size=size) for index, size in enumerate([0, 3, 8, 8, 30])}


def test_children_inherit_the_groups_of_their_origins(groups):
    origins = np.random.default_rng(0).integers(-1, COUNT, size=200)
    inherited = inherited_groups(groups, origins)
    assert list(inherited) == list(groups)
    for name, members in groups.items():
        assert np.array_equal(inherited[name], np.flatnonzero(np.isin(origins, members)))


def test_ids_are_equal_just_where_the_groups_are(groups):
    masks = np.array([np.isin(np.arange(COUNT), members) for members in groups.values()]).T
    ids = combination_ids(groups.values(), COUNT)
    assert np.array_equal(ids[:, None] == ids, (masks[:, None] == masks).all(axis=2))
    assert np.array_equal(ids == 0, ~masks.any(axis=1))
