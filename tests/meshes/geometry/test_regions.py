"""The `regions` of a domain, against exact areas and exact solutions."""

import numpy as np
import pytest
from support.mesh_checks import assert_valid, radii

import asmr
from asmr import InputError
from asmr.fem.discrete.basis import cell_bases
from asmr.meshes.dofs import DofMap

pytestmark = pytest.mark.filterwarnings("error::UserWarning")


def box(left, bottom, right, top):
    return [[left, bottom], [right, bottom], [right, top], [left, top]]


def disc(x, y, radius):
    return {"centre": [x, y], "radius": radius}


def lens(distance):
    """Return the area that two unit discs have in common."""
    return 2 * np.arccos(distance / 2) - distance / 2 * np.sqrt(4 - distance**2)


def curved_areas(mesh):
    areas = np.zeros(len(mesh))
    for basis in cell_bases(asmr.Problem(asmr.Heat(), mesh, []), DofMap(mesh, 3)):
        areas[basis.cells] = basis.weights.sum(axis=1)
    return areas


SQUARE = box(0, 0, 2, 2)
QUARTER = [[0, 0], [2, 0], {"through": [1.2, 1.6]}, [0, 2]]
PI = np.pi
# The outline, the holes, the regions, the domain's area, and the regions' areas.
LAYOUTS = {
    "layers that share sides": (SQUARE, [], [box(0, 0, 0.3, 2), box(0.3, 0, 2, 2)], 4, [0.6, 3.4]),
    "layers that stick out": (SQUARE, [], [box(-1, -1, 0.3, 3), box(0.3, -1e5, 1e5, 1e5)], 4, [0.6, 3.4]),
    "sides shared in part": (SQUARE, [], [box(0, 0, 1, 1.5), box(1, 0.5, 2, 2)], 4, [1.5, 1.5]),
    "corners that touch": (SQUARE, [], [box(0, 0, 1, 1), box(1, 1, 2, 2)], 4, [1, 1]),
    "all of it, twice": (SQUARE, [], [SQUARE, box(-1, -1, 3, 3)], 4, [4, 4]),
    "a thin layer": (SQUARE, [], [box(-1, 1, 3, 1.002)], 4, [0.004]),
    "nested discs": (SQUARE, [], [disc(1, 1, 0.5), disc(1, 1, 0.51)], 4, [PI * 0.25, PI * 0.2601]),
    "a tiny disc": (SQUARE, [], [disc(0.7, 1.1, 1e-4)], 4, [PI * 1e-8]),
    "a disc over a corner": (SQUARE, [], [disc(0, 0, 1)], 4, [PI / 4]),
    "a disc over a disc": (disc(0, 0, 1), [], [disc(0.6, 0.8, 1)], PI, [lens(1)]),
    "a shallow overlap": (disc(0, 0, 1), [], [disc(0, 1.999, 1)], PI, [lens(1.999)]),
    "a shared arc": (QUARTER, [], [disc(0, 0, 2), disc(0, 0, 1), [[0, 0], [9, 0], [9, 9]]], PI, [PI, PI / 4, PI / 2]),
    "through a round hole": (SQUARE, [disc(1, 1, 0.5)], [box(0, 0, 1, 2)], 4 - PI / 4, [2 - PI / 8]),
    "around a hole": (SQUARE, [disc(1, 1, 0.5)], [disc(1, 1, 0.6)], 4 - PI / 4, [PI * 0.11]),
    "along a hole": (SQUARE, [box(0.5, 0.5, 1, 1)], [box(1, 0, 2, 2), box(0, 0, 2, 0.5)], 3.75, [2, 1]),
    "through the middle of an arc": (SQUARE, [], [disc(1, 1, 0.7), box(1, 0, 2, 2)], 4, [PI * 0.49, 2]),
    "a corner typed to seven digits": (QUARTER, [], [[[0, 0], [2, 0], [1.4142136, 1.4142136]]], PI, [2**0.5]),
}


def moved(entry, factor):
    """Turn and scale outlines about the origin, by a complex factor."""
    if isinstance(entry, dict):
        return {key: item * abs(factor) if key == "radius" else moved(item, factor) for key, item in entry.items()}
    if entry and np.isscalar(entry[0]):
        point = complex(*entry) * factor
        return [point.real, point.imag]
    return [moved(item, factor) for item in entry]


@pytest.mark.parametrize("factor", [1, 1e-4 * np.exp(0.7j)], ids=["upright", "small and slanted"])
@pytest.mark.parametrize("name", LAYOUTS)
def test_regions_have_their_exact_areas(name, factor):
    outline, holes, outlines, whole, parts = LAYOUTS[name]
    regions = {f"region{number}": moved(region, factor) for number, region in enumerate(outlines)}
    mesh = asmr.mesh_polygon(moved(outline, factor), moved(holes, factor), regions=regions)
    areas = curved_areas(mesh) / abs(factor) ** 2
    assert_valid(mesh)
    assert areas.sum() == pytest.approx(whole, rel=3e-5)
    assert [areas[mesh.group_cells(name)].sum() for name in regions] == pytest.approx(parts, rel=3e-5, abs=0)
    assert len(mesh) < 6000


@pytest.mark.parametrize(
    ("outlines", "parts"),
    [
        ([disc(1, 1, 1)], [PI]),
        ([disc(0.7, 0.6, 0.5), disc(1.3, 1.4, 0.5)], [PI / 4, PI / 4]),
        ([disc(1, 1, 0.9), disc(1.06, 1.08, 0.8)], [PI * 0.81, PI * 0.64]),
    ],
    ids=["to the outline", "from outside", "from inside"],
)
def test_tangent_discs_are_meshed_with_a_warning(outlines, parts):
    with pytest.warns(UserWarning, match="tangent to another"):
        mesh = asmr.mesh_polygon(SQUARE, regions=dict(zip("ab", outlines)))
    areas = curved_areas(mesh)
    assert_valid(mesh)
    assert [areas[mesh.group_cells(name)].sum() for name in mesh.tags.cell_groups] == pytest.approx(parts, rel=3e-5)


def test_regions_leave_the_boundary_and_its_groups_as_they_are():
    almost_half = box(1e-7, -1e-7, 1, 2 - 1e-7)
    mesh = asmr.mesh_polygon(SQUARE, [box(0.5, 0.5, 1.5, 1)], 0.05, {"left": almost_half})
    lengths = {name: mesh.side_areas[mesh.group_sides(name)].sum() for name in mesh.tags.facet_groups}
    sides = {f"side{number}": 2 for number in range(1, 5)}
    assert lengths == pytest.approx({"outer": 8, "holes": 3, "hole1": 3, **sides}, rel=1e-12)
    assert (mesh.points[mesh.group_facets("side1"), 1] == 0).all()
    assert mesh.volumes.max() <= 0.05 and len(mesh) < 200


def test_a_border_across_a_narrow_slit_does_not_close_it():
    slit = [[0, 0], [2, 0], [2, 2], [1 + 1e-7, 2], [1 + 1e-7, 0.5], [1, 0.4], [1, 2], [0, 2]]
    mesh = asmr.mesh_polygon(slit, regions={"top": box(-1, 1.5, 3, 3)})
    assert mesh.volumes[mesh.group_cells("top")].sum() == pytest.approx(1)
    assert not np.intersect1d(mesh.group_facets("side4"), mesh.group_facets("side6")).size


def test_layers_that_just_miss_each_other_get_a_warning():
    with pytest.warns(UserWarning, match=r"very close near \(0\.333"):
        asmr.mesh_polygon(SQUARE, regions={"a": box(0, 0, 0.3333, 2), "b": box(1 / 3, 0, 2, 2)})


@pytest.mark.parametrize(
    ("regions", "cause"),
    [
        ([SQUARE], "must map names to outlines"),
        (disc(1, 1, 0.5), "the region 'centre' must be a list of finite"),
        ({1: SQUARE}, "must be text"),
        ({"Outer": SQUARE}, "names a part of the boundary"),
        ({"a": SQUARE, "A": SQUARE}, "differ only in case"),
        ({"a": [[0, 0], [1, 1]]}, "the region 'a' needs at least three"),
        ({"a": [[0, 0], [1, 1], [1, 0], [0, 1]]}, "the region 'a' intersects itself"),
        ({"a": box(2, 0, 3, 2)}, "the region 'a' covers no part"),
        ({"a": disc(1, 1, 0.5)}, "the region 'a' covers no part"),
        ({"a": box(0, 0, 1e30, 1e30)}, "the region 'a' reaches over"),
    ],
)
def test_wrong_regions_are_named(regions, cause):
    with pytest.raises(InputError, match=cause):
        asmr.mesh_polygon(SQUARE, [disc(1, 1, 0.5)], regions=regions)


WALL = """
equation: poisson
conductivity: 0.7
parameters: {d: [0.02, 0.04]}
domain:
  outline: [[0, 0], [0.3, 0], [0.3, 1], [0, 1]]
  regions:
    Wool: [[0.2, -1], [0.2 + d, -1], [0.2 + d, 2], [0.2, 2]]
    plaster: [[0.2 + d, -1], [1, -1], [1, 2], [0.2 + d, 2]]
materials: [{group: Wool, conductivity: 0.04}, {group: plaster, conductivity: 0.5}]
boundaries: [{group: side4, value: 0}, {group: side2, value: 20}]
quantities: {wool: {field: u, take: mean, group: Wool}}
"""


def test_a_layered_wall_has_the_temperatures_of_resistances_in_series(tmp_path):
    (tmp_path / "wall.yaml").write_text(WALL)
    problem = asmr.load_problem(tmp_path / "wall.yaml")
    resistances = np.cumsum([0, 0.2 / 0.7, 0.03 / 0.04, 0.07 / 0.5])
    temperatures = 20 * resistances / resistances[-1]
    exact = np.interp(problem.mesh.points[:, 0], [0, 0.2, 0.23, 0.3], temperatures)
    assert problem.solve(problem.mesh).values.ravel() == pytest.approx(exact, abs=1e-9)
    assert asmr.refine(problem, tolerance=1e-3).quantities["wool"].value == pytest.approx(temperatures[1:3].mean())


WIRE = """
equation: poisson
order: 2
domain:
  outline: {centre: [0, 0], radius: 3}
  regions:
    core: {centre: [0, 0], radius: 1}
    coat: {centre: [0, 0], radius: 1.2}
materials: [{group: core, conductivity: 5, load: 2}, {group: coat, conductivity: 0.1}]
conductivity: 1
boundaries: [{value: 0}]
quantities: {core: {field: u, take: mean, group: core}}
"""


@pytest.mark.slow
@pytest.mark.parametrize("improve", [asmr.adapt, asmr.refine])
def test_a_coated_wire_keeps_its_round_borders_and_has_its_exact_temperature(improve, tmp_path):
    (tmp_path / "wire.yaml").write_text(WIRE)
    problem = asmr.load_problem(tmp_path / "wire.yaml")
    result = improve(problem, tolerance=1e-5)
    # The heat 2 pi crosses two rings. In the core, u is a parabola that rises by 2 / (4 * 5).
    exact = np.log(3 / 1.2) + np.log(1.2) / 0.1 + 0.05
    assert result.converged and result.elements != len(problem.mesh)
    assert result.quantities["core"].value == pytest.approx(exact, rel=1e-5)

    result.save(tmp_path / "wire.vtu")
    mesh = asmr.read_mesh(tmp_path / "wire.vtu")
    nodes = DofMap(mesh, 2)
    for name, radius in [("core", 1), ("coat", 1.2)]:
        is_inside = np.isin(np.arange(len(mesh)), mesh.group_cells(name))
        on_border = np.intersect1d(nodes.cells[is_inside], nodes.cells[~is_inside])
        assert len(on_border) >= 16 and radii(nodes.points[on_border]) == pytest.approx(radius, rel=1e-7)
