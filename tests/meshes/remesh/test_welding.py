"""Tied bodies whose facets match go on matching."""

import numpy as np
import pytest
from scipy.spatial import KDTree
from support.helpers import remeshed
from support.mesh_samples import quietly, two_materials

from asmr.meshes.mesh import Mesh
from asmr.meshes.tags import Borders

pytestmark = pytest.mark.slow  # Mmg runs in a process of its own

# Which body a cell of the block from 0 to (2, 1, 1) is in, from its centroid.
CUTS = {
    "two": lambda x: x[0] > 1,
    "three": lambda x: (x[0] > 1) * (1 + (x[1] > 0.5)),
    "four": lambda x: 2 * (x[0] > 1) + (x[1] > 0.5),
    "notch": lambda x: (x[0] > 1) & (x[1] > 0.5),
}


def cut_and_tied(dim, body_at):
    whole = two_materials(dim)
    bodies = body_at(whole.centroids.T).astype(int)
    keys, cells = np.unique(whole.cells * 4 + bodies[:, None], return_inverse=True)
    mesh = Mesh.build(whole.points[keys // 4], cells.reshape(whole.cells.shape))
    borders = Borders(bodies, np.zeros(mesh.side_origin.max() + 1, int), has_ties=True)
    return mesh.with_tags(native={"borders": lambda mesh: borders})


def unmatched_area(mesh):
    centroids = mesh.points[mesh.facet_points(*mesh.boundary)].mean(axis=1)
    distances, _ = KDTree(centroids).query(centroids, [2])
    return mesh.side_areas[mesh.boundary][distances[:, 0] > 1e-9].sum()


@pytest.mark.parametrize("dim", [2, 3])
@pytest.mark.parametrize("cut", CUTS)
def test_only_the_outside_has_facets_without_a_twin(cut, dim):
    mesh = cut_and_tied(dim, CUTS[cut])
    new = quietly(remeshed, mesh, 0, [500, 300])
    assert unmatched_area(new) == pytest.approx(6 if dim == 2 else 10) and len(new) > 200
    volumes = [np.sort(np.bincount(each.connected_components, each.volumes)) for each in (mesh, new)]
    assert volumes[1] == pytest.approx(volumes[0])


def test_sides_that_match_only_in_part_are_meshed_apart():
    mesh = cut_and_tied(2, CUTS["two"])
    points = mesh.points.copy()
    on_cut = np.flatnonzero(np.isclose(points, [1, 0.5]).all(axis=1))
    points[on_cut[0], 1] += 0.05
    shifted = Mesh.build(points, mesh.cells).with_tags(native=mesh.tags.native)
    new = quietly(remeshed, shifted, 0, [300])
    assert np.bincount(new.connected_components, new.volumes) == pytest.approx([1, 1])
