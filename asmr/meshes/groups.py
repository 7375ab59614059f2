"""Operations on all groups of a mesh at once. Their time follows the number of members, not groups times cells."""

from collections.abc import Iterable, Mapping

import numpy as np

from asmr import limits
from asmr.meshes.simplices import Children


def rows_by_value(values: np.ndarray) -> dict[int, np.ndarray]:
    """Group the indices of a 1D integer array by value. Both the values and their indices ascend."""
    if not len(values):
        return {}
    if values.min() == values.max():  # the usual case needs no sort
        return {int(values[0]): np.arange(len(values))}
    order = np.argsort(values, kind="stable")
    starts = np.flatnonzero(np.diff(values[order])) + 1
    limits.check_count(len(starts), "groups", limits.GROUPS)
    return {int(values[rows[0]]): rows for rows in np.split(order, starts)}


def inherited_groups(groups: Mapping[str, np.ndarray], origins: np.ndarray) -> dict[str, np.ndarray]:
    """Put each cell or facet in the groups that its origin is in.

    Args:
        groups: The origins that are in each group.
        origins: The origin of each cell or facet, or -1.

    Returns:
        For each group, ascending indices into `origins`.
    """
    if not groups:
        return {}
    children = Children(origins)
    return {name: np.sort(children.of(_distinct(members))[0]) for name, members in groups.items()}


def combination_ids(groups: Iterable[np.ndarray], count: int) -> np.ndarray:
    """Number `count` cells or facets, so that two have the same number just if they are in the same groups.

    This is partition refinement: each group in turn splits the classes that it meets. Those in no group get 0. The
    numbers may have gaps.
    """
    ids = np.zeros(count, np.int64)
    n_ids = 1
    for members in groups:
        classes_met, class_of_member = np.unique(ids[members], return_inverse=True)
        ids[members] = n_ids + class_of_member
        n_ids += len(classes_met)
    return ids


def _distinct(members: np.ndarray) -> np.ndarray:
    is_ascending = (np.diff(members) > 0).all()  # as the readers leave them
    return members if is_ascending else np.unique(members)
