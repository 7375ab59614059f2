import numpy as np
import pytest
import skfem
from hypothesis import given
from hypothesis import strategies as st
from support.helpers import boundary_area, randomly_refined
from support.mesh_checks import SEEDS

from asmr.envs.tasks import domains
from asmr.errors import InputError
from asmr.meshes import lagrange, refinement
from asmr.meshes.geometry import curving
from asmr.meshes.mesh import Mesh
from asmr.meshes.refinement import refine_marked, refine_uniformly
from asmr.meshes.scikit import plain_skfem


def perturbed_mesh(dim, seed):
    """No two edges are equally long."""
    rng = np.random.default_rng(seed)
    mesh = domains.square_hole(rng).mesh() if dim == 2 else domains.plate((2, 2, 2))
    return Mesh.build(mesh.points + rng.uniform(-1, 1, mesh.points.shape) * (0.002 if dim == 2 else 0.02), mesh.cells)


def midpoints(mesh):
    return sorted(map(tuple, mesh.p[:, mesh.t].mean(axis=1).T.round(9)))


@pytest.mark.parametrize("dim", [2, 3])
@given(seed=SEEDS, share=st.floats(0, 1))
def test_children_fill_their_parents_and_conform(dim, seed, share):
    mesh = randomly_refined(perturbed_mesh(dim, seed), seed, rounds=2)
    marked = np.random.default_rng(seed).random(len(mesh)) < share
    fine, parent = refine_marked(mesh, marked)
    assert fine.volumes.min() > 0
    assert np.allclose(np.bincount(parent, fine.volumes), mesh.volumes, rtol=1e-9, atol=0)
    assert np.einsum("nid,nd->ni", mesh.gradients[parent], fine.centroids - mesh.centroids[parent]).min() > -1 / (
        dim + 1
    )
    assert boundary_area(fine) == pytest.approx(boundary_area(mesh))
    assert (np.bincount(parent)[marked] >= (4 if dim == 2 else 2)).all()
    assert (np.diff(parent) >= 0).all()


@pytest.mark.parametrize("dim", [2, 3])
@given(seed=SEEDS)
def test_sides_remember_their_initial_facet(dim, seed):
    def areas(mesh):
        return np.bincount(mesh.side_origin.ravel() + 1, mesh.side_areas.ravel())[1:]

    mesh = perturbed_mesh(dim, seed)
    fine = refine_uniformly(randomly_refined(mesh, seed, rounds=2))
    assert np.allclose(areas(fine), areas(mesh))
    assert fine.volumes.min() > 0
    assert boundary_area(fine) == pytest.approx(boundary_area(mesh))


@pytest.mark.parametrize("dim", [2, 3])
@given(seed=SEEDS)
def test_agrees_with_scikit_fem(dim, seed):
    mesh = perturbed_mesh(dim, seed)
    marked = np.random.default_rng(seed).random(len(mesh)) < 0.2
    ours = plain_skfem(refine_marked(mesh, marked)[0])
    assert np.allclose(midpoints(ours), midpoints(plain_skfem(mesh).refined(np.flatnonzero(marked))))


@pytest.mark.parametrize("start", [domains.plate((2, 2, 1)), perturbed_mesh(3, 1)])
def test_twenty_rounds_of_local_bisection_keep_quality(start):
    mesh, qualities = start, []
    for _ in range(20):
        distances = np.linalg.norm(mesh.centroids - [0.07, 0.11, 0.04], axis=1)
        mesh = refine_marked(mesh, distances <= np.sort(distances)[10])[0]
        qualities.append((mesh.volumes / mesh.diameters**3).min())
    assert boundary_area(mesh) == pytest.approx(boundary_area(start))
    assert mesh.volumes.min() < start.volumes.min() * 1e-5
    assert min(qualities) > 0.15 * (start.volumes / start.diameters**3).min()


def test_one_mark_for_each_element_is_required():
    with pytest.raises(ValueError, match="one mark for each"):
        refine_marked(perturbed_mesh(2, 0), np.array([0, 3]))


def test_inverted_cells_of_a_thin_shell_are_split_for_as_many_rounds_as_it_takes(monkeypatch):
    def cartesian(cylindrical):
        radius, angle, height = np.moveaxis(cylindrical, -1, 0)
        return np.stack([radius * np.cos(angle), radius * np.sin(angle), height], axis=-1)

    grid = skfem.MeshTet.init_tensor(np.array([0.994, 1]), np.linspace(0, 1.2, 4), np.linspace(0, 1.2, 4))
    skewed = grid.p.T @ np.array([[1, 0, -3], [0, 1, 0], [0, 0.5, 1]])
    straight = Mesh.build(cartesian(skewed), grid.t.T)
    nodes = lagrange.points(3, 4)
    offsets = cartesian(nodes @ skewed[straight.cells]) - nodes @ straight.points[straight.cells]
    mesh = curving.with_cell_offsets(straight, np.arange(len(straight)), offsets, degree=4)

    monkeypatch.setattr(refinement, "_MIN_REPAIR_ROUNDS", 0)  # a shell that needs over 12 has thousands of cells
    for _ in range(3):
        mesh, _ = refine_marked(mesh, np.arange(len(mesh)) % 5 == 0)
    assert mesh.volumes.min() > 0
    assert np.hypot(*mesh.points[:, :2].T) == pytest.approx(0.997, abs=0.0031)


def test_a_cell_whose_map_folds_is_refused(monkeypatch):
    straight = Mesh.build(np.array([[0, 0], [1, 0], [0, 1]]), np.array([[0, 1, 2]]))
    nodes = lagrange.points(2, 2)
    offsets = 4 * nodes[:, :1] * nodes[:, 1:2] * [0, 0.3]  # the lower edge bulges in so far that a corner inverts
    mesh = curving.with_cell_offsets(straight, np.arange(1), offsets[None], degree=2)
    monkeypatch.setattr(refinement, "_MIN_REPAIR_ROUNDS", 0)
    with pytest.raises(InputError, match="too distorted to refine"):
        refine_uniformly(mesh)
