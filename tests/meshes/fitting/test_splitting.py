"""Splitting any set of edges gives a conforming refinement."""

import numpy as np
import pytest
from hypothesis import given
from hypothesis import strategies as st
from support import shapes

from asmr.meshes.fitting.splitting import split_edges
from asmr.meshes.mesh import Mesh
from asmr.meshes.simplices import local_simplices


@given(st.sampled_from([shapes.SQUARE, shapes.CUBE]), st.integers(0, 1000))
def test_the_children_fill_their_parents_and_keep_their_origins(mesh, seed):
    rng = np.random.default_rng(seed)
    edges = np.unique(np.sort(mesh.cells[:, local_simplices(mesh.dim, 2)].reshape(-1, 2), axis=1), axis=0)
    edges = rng.permutation(edges)[: rng.integers(1, len(edges))]
    split, parent = split_edges(mesh.as_fitted(), edges, rng.uniform(0.05, 0.95, len(edges)))

    assert len(Mesh.build(split.points, split.cells).points) == len(mesh.points) + len(edges)
    assert split.volumes.min() > 0
    assert np.bincount(parent, split.volumes) == pytest.approx(mesh.volumes)
    assert np.array_equal(split.fitted_cells(), parent)
    # A hanging node would add to the boundary.
    old_areas = np.bincount(mesh.side_origin[mesh.boundary], mesh.side_areas[mesh.boundary])
    for origins in (split.input_facets(*split.boundary), split.fitted_facets(*split.boundary)):
        assert np.bincount(origins, split.side_areas[split.boundary]) == pytest.approx(old_areas)
