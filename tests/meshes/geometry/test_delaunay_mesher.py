"""The shapes and sizes of the triangles in a `domain`, and its independence of Triangle."""

import sys

import numpy as np
import pytest
from hypothesis import given, settings
from hypothesis import strategies as st
from support.helpers import ROOT, command
from support.shapes import regular_polygon

import asmr

SQUARE = [[0, 0], [1, 0], [1, 1], [0, 1]]


def angles(mesh):
    """Return the cells' angles in degrees, shape (n_cells, 3)."""
    vertices = mesh.points[mesh.cells] @ [1, 1j]
    return np.degrees(np.angle((np.roll(vertices, 1, axis=1) - vertices) / (np.roll(vertices, -1, axis=1) - vertices)))


def shoelace(polygon):
    x, y = np.array(polygon).T
    return abs(x @ np.roll(y, 1) - y @ np.roll(x, 1)) / 2


def assert_fills(mesh, outline, max_area):
    """Check the area and each side's length, which a gap, an overlap or a hanging node would change."""
    outline = np.array(outline, float)
    lengths = np.linalg.norm(np.roll(outline, -1, axis=0) - outline, axis=1)
    assert mesh.volumes.sum() == pytest.approx(shoelace(outline), rel=1e-9)
    assert mesh.volumes.max() <= max_area * (1 + 1e-9)
    assert mesh.side_areas[mesh.boundary].sum() == pytest.approx(lengths.sum(), rel=1e-9)
    for number, length in enumerate(lengths, 1):
        assert mesh.side_areas[mesh.group_sides(f"side{number}")].sum() == pytest.approx(length, rel=1e-6)
    assert {*map(tuple, outline)} <= {*map(tuple, mesh.points)}


@pytest.mark.parametrize(
    ("outline", "most_cells"),
    [
        (SQUARE, 40),
        ([[0, 0], [2, 0], [2, 1], [1, 1], [1, 2], [0, 2]], 40),
        ([[0, 0], [0.1, 0.3], [0.2, 0.6], [0.3, 0.9], [-1, 1]], 40),
        ([[0, 0], [1e-6, 0], [1, 0], [1, 1], [0, 1]], 150),
        ([[0, 0], [1, 0], [1, 1], [0.5, 1], [0.5, 0.2], [0.5 - 1e-7, 0.21], [0.5 - 1e-7, 1], [0, 1]], 60),
        ([[0, 0], [100, 0], [100, 1], [0, 1]], 200),
        (regular_polygon(60), 250),
    ],
    ids=["square", "L", "points along a side", "tiny side", "slit", "strip", "points on a circle"],
)
def test_a_mesh_is_coarse_and_well_shaped(outline, most_cells):
    mesh = asmr.mesh_polygon(outline)
    assert_fills(mesh, outline, shoelace(outline) / 20)
    assert angles(mesh).min() >= 20 and len(mesh) <= most_cells


@pytest.mark.parametrize("height", [0.5, 0.05, 1e-4])
def test_a_sharp_corner_is_not_graded(height):
    outline = [[0, 0], [1, 0], [1, height]]
    mesh = asmr.mesh_polygon(outline)
    assert_fills(mesh, outline, height / 40)
    assert len(mesh) <= 60 and angles(mesh).max() <= 140


@settings(max_examples=60)
@given(st.integers(0, 10**6), st.sampled_from([1e-7, 1, 1e7]))
def test_any_jagged_star_is_filled_without_flat_triangles(seed, scale):
    rng = np.random.default_rng(seed)
    n_points = rng.integers(5, 25)
    headings = 2 * np.pi * (np.arange(n_points) + rng.random(n_points)) / n_points
    outline = scale * rng.uniform(0.05, 1, (n_points, 1)) * np.column_stack([np.cos(headings), np.sin(headings)])
    max_area = shoelace(outline) / rng.uniform(1, 300)
    mesh = asmr.mesh_polygon(outline, max_area=max_area)
    assert_fills(mesh, outline, max_area)
    assert angles(mesh).max() <= 150


def test_a_mesh_that_outgrows_the_first_arrays_is_whole_and_repeatable():
    mesh, again = (asmr.mesh_polygon(SQUARE, max_area=1e-4) for _ in range(2))
    assert_fills(mesh, SQUARE, 1e-4)
    assert angles(mesh).min() >= 20 and len(mesh) < 17_000
    assert np.array_equal(mesh.points, again.points) and np.array_equal(mesh.cells, again.cells)


@pytest.mark.slow
def test_adapting_and_refining_a_domain_never_import_meshpy():
    program = (
        "import sys, asmr; problem = asmr.load_problem(sys.argv[1]);"
        "results = [improve(problem, elements=300, steps=1) for improve in (asmr.adapt, asmr.refine)];"
        "print(min(result.elements for result in results) > len(problem.mesh), 'meshpy' in sys.modules)"
    )
    assert command(sys.executable, "-c", program, ROOT / "examples" / "plate.yaml").split() == ["True", "False"]
