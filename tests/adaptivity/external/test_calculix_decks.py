"""The decks of tests/data/faults mean the same after a loop around CalculiX, or are refused before its first solve.

The right values are closed forms, or those of CalculiX on the deck's own mesh.
"""

import re
import warnings

import numpy as np
import pytest
from support.deck_samples import Model
from support.deck_spellings import STRESS, SpelledBar
from support.helpers import DATA
from support.mesh_programs import in_calculix, needs
from support.mesh_samples import quietly, read

import asmr
from asmr import InputError
from asmr.adaptivity.external import calculix
from asmr.formats.mesh_writing import write_mesh

pytestmark = [pytest.mark.slow, pytest.mark.filterwarnings("error::UserWarning")]
UNIFORM = {"method": "uniform", "steps": 1, "elements": 300}


@pytest.fixture(autouse=True)
def ccx():
    needs("ccx")


def sample(name):
    return DATA / "faults" / name / "deck.inp"


def changed(folder, name, old, new):
    text = sample(name).read_text()
    assert old in text
    return read(folder, "changed.inp", text.replace(old, new))


@pytest.mark.parametrize(
    ("name", "steps", "elements", "reaction"),
    [
        ("deck-tie-default-tolerance", 1, 6000, -39.96),
        ("deck-tie-adjust-moves-nodes", 1, 3000, -39.80),
        ("deck-boundary-later-line-wins", 2, None, -20),
        ("deck-transform-per-node", 2, None, -20),
    ],
)
def test_the_reaction_stays(name, steps, elements, reaction, tmp_path):
    result = asmr.refine(sample(name), solver="calculix", method="uniform", steps=steps, elements=elements)
    result.save(tmp_path / "new.inp")
    assert in_calculix(tmp_path / "new.inp")["total", "LEFT"][0][0, 0] == pytest.approx(reaction, abs=0.005)


@pytest.mark.parametrize(
    ("name", "command", "options", "peak"),
    [
        ("deck-boundary-op-new", "refine", {"method": "uniform", "steps": 2}, 10),
        ("deck-output-frequency", "refine", {"elements": 100}, 1),
        ("deck-transformed-forces", "adapt", {"elements": 200}, 233.3),  # Lamé's ring
        ("deck-zero-force-left-out", "adapt", {"elements": 200}, 100),
    ],
)
def test_the_peak_is_right(name, command, options, peak):
    result = getattr(asmr, command)(sample(name), solver="calculix", **options)
    assert result.quantities["peak_von_mises"].value == pytest.approx(peak, rel=0.01)


def test_nodes_without_a_temperature_keep_their_initial_one(tmp_path):
    result = asmr.refine(sample("deck-temperature-partial"), solver="calculix", method="uniform", steps=2)
    result.save(tmp_path / "new.inp")
    assert in_calculix(tmp_path / "new.inp")["displacements", "TIP"][0][0, 1] == pytest.approx(0.05, rel=0.05)


@pytest.mark.parametrize(
    ("name", "card"),
    [
        ("deck-equation-two-neighbours", "EQUATION"),
        ("deck-pretension-on-tetrahedra", "PRE-TENSION SECTION"),
        ("deck-model-change-remove", "MODEL CHANGE"),
        ("deck-cyclic", "TIE"),
        ("deck-refine-mesh-card", "REFINE MESH"),
    ],
)
def test_a_card_is_refused_before_the_first_solve(name, card, tmp_path):
    with pytest.raises(InputError, match=rf"^\*{card} in line \d+ of deck.inp"):
        asmr.adapt(sample(name), solver="calculix", folder=tmp_path / "solves")
    assert not (tmp_path / "solves").exists()


def test_a_support_in_other_axes_at_each_node_is_refused(tmp_path):
    text = sample("deck-transform-per-node").read_text()
    for node, slope in [(5, 0.1), (15, -0.1)]:
        text = text.replace(f"T{node}\n0., 1.,", f"T{node}\n{slope}, 1.,")
    with pytest.raises(InputError, match=r"^\*BOUNDARY in .* a different \*TRANSFORM each"):
        asmr.refine(read(tmp_path, "a.inp", text), solver="calculix")


def test_frequencies_are_quantities():
    result = asmr.adapt(sample("deck-modes"), solver="calculix", tolerance="2%", elements=1200)
    first = result.quantities["frequency_1"]
    assert len(result.quantities) == 4 and first.converged and abs(first.value - 3113) < first.error < 63


def test_the_zero_frequencies_of_a_free_body_are_no_quantities(tmp_path):
    mesh = read(tmp_path, "a.inp", Model("CPS6").text() + "*STEP\n*FREQUENCY\n5\n*END STEP\n")
    assert set(asmr.refine(mesh, solver="calculix", **UNIFORM | {"elements": 60}).quantities) == {
        "frequency_4",
        "frequency_5",
    }


def test_a_buckling_factor_is_eulers(tmp_path):
    """A column that is clamped at one end buckles under pi² E I / (2 L)²."""
    mesh = asmr.read_mesh(sample("deck-modes"))
    length, width, height = np.ptp(mesh.points, axis=0)
    text = sample("deck-modes").read_text()
    corner = next(line for line in text.splitlines() if line.endswith(f", {length:g}, 5, 3")).split(",")[0]
    text = text.replace("*FREQUENCY\n4\n", f"*BUCKLE\n1\n*CLOAD\n{corner}, 1, -1000.\n")
    result = asmr.refine(read(tmp_path, "a.inp", text), solver="calculix", **UNIFORM | {"elements": 130})
    euler = np.pi**2 * 210000 * width * height**3 / 12 / (2 * length) ** 2
    assert set(result.fields) == {"mode"}
    assert result.quantities["buckling_factor_1"].value == pytest.approx(euler / 1000, rel=0.1)


def test_a_later_step_gives_no_modes(tmp_path):
    with (
        pytest.warns(UserWarning, match=r"not adapted to the results of .*\*STEADY STATE DYNAMICS"),
        pytest.raises(InputError, match=r"no field 'mode 5'; it has: mode, mode 1\n"),
    ):
        asmr.refine(sample("deck-steady-state-as-modes"), solver="calculix", field="mode 5", folder=tmp_path / "solves")


def warnings_of(mesh, **options):
    with warnings.catch_warnings(record=True, action="always") as caught:
        asmr.refine(mesh, solver="calculix", **UNIFORM | options)
    return [str(warning.message) for warning in caught]


def spoil_later_decks(monkeypatch, old, new):
    """Put a fault into the decks of all solves but the first, after they are written, so that no rule knows of it."""

    def write_wrongly(path, mesh):
        write_mesh(path, mesh)
        if path.parent.name != "01":
            path.write_text(path.read_text().replace(old, new))

    monkeypatch.setattr(calculix, "write_mesh", write_wrongly)


def test_each_kind_of_warning_of_calculix_is_passed_on_once(tmp_path):
    mesh = changed(tmp_path, "deck-tie-adjust-moves-nodes", "TOLERANCE=0.05", "TOLERANCE=0.001")
    (message,) = (message for message in warnings_of(mesh) if "CalculiX warns" in message)
    assert re.search(r"on 96 elements.*no tied MPC generated for node \d+ .*too far away.*8 more like it", message)


@pytest.mark.parametrize(
    ("name", "old", "new", "finding"),
    [
        ("deck-boundary-op-new", ", -10.", ", -7.", "the energy jumps from 0.6 to 0.294"),
        ("deck-boundary-op-new", ", -10.", ", 10.", "the loads jump"),
        ("deck-transform-per-node", "-0.04", "-0.02", "the energy jumps from 0.4 to 0.1."),
    ],
)
def test_a_deck_that_changes_its_meaning_is_noticed(name, old, new, finding, monkeypatch):
    spoil_later_decks(monkeypatch, old, new)
    (message,) = warnings_of(sample(name))
    assert message.startswith("in step 1, from ") and finding in message


@pytest.mark.parametrize("command", ["adapt", "refine"])
def test_the_first_solve_after_resuming_is_compared_too(command, monkeypatch, tmp_path):
    def resumed_warnings(steps):
        options = {"solver": "calculix", "elements": 60 * steps, "steps": steps, "folder": tmp_path, "resume": True}
        result = quietly(getattr(asmr, command), sample("deck-boundary-op-new"), **options)
        return [message for message in result.warnings if "jump" in message or "compared" in message]

    assert resumed_warnings(steps=1) == []
    spoil_later_decks(monkeypatch, ", -10.", ", -7.")
    (message,) = resumed_warnings(steps=2)
    assert "the energy jumps from 0.6 to 0.294" in message
    assert resumed_warnings(steps=2) == [message]  # with nothing left to solve
    (tmp_path / "03" / "job.frd").unlink()
    (message,) = resumed_warnings(steps=2)
    assert f"the solve in {tmp_path / '03'} are compared with no others" in message


def test_a_heat_source_that_changes_is_noticed(monkeypatch, tmp_path):
    step = "*STEP\n*HEAT TRANSFER, STEADY STATE\n1., 1.\n*BOUNDARY\nLEFT, 11, 11\n*DFLUX\nEALL, BF, 10.\n*END STEP\n"
    mesh = read(tmp_path, "a.inp", Model("CPS6").text() + "*INITIAL CONDITIONS, TYPE=TEMPERATURE\nNALL, 0.\n" + step)
    assert not any("jump" in message for message in warnings_of(mesh, elements=60))
    spoil_later_decks(monkeypatch, "BF, 10.", "BF, 8.")
    assert any("the energy jumps" in message for message in warnings_of(mesh, elements=60))


def test_a_model_that_can_move_is_noticed_though_its_loads_balance(tmp_path):
    mesh = changed(
        tmp_path,
        "deck-boundary-later-line-wins",
        "1, 2, 2\n*STEP\n*STATIC\n*BOUNDARY\n5, 1, 2\n10, 1, 2\n15, 1, 2\n",
        "*STEP\n*STATIC\n*BOUNDARY\n",
    )
    assert any("the supports let the body at (0, 0) move freely" in message for message in warnings_of(mesh))


def test_a_model_that_flies_off_is_noticed_whatever_its_cards(tmp_path):
    model = Model("C3D4")
    text = model.text() + "*EQUATION\n2\n2, 2, 1., 8, 2, -1.\n*STEP\n*STATIC\n*CLOAD\nRIGHT, 1, 1.\n*END STEP\n"
    assert any("with next to no strain" in message for message in warnings_of(read(tmp_path, "a.inp", text)))


@pytest.mark.parametrize(("seed", "command"), [(1, "adapt"), (12, "refine")])
def test_a_uniform_stress_stays_through_a_loop(seed, command, tmp_path):
    mesh = read(tmp_path, "a.inp", SpelledBar(seed).text)
    result = quietly(getattr(asmr, command), mesh, solver="calculix", elements=300, steps=2)
    assert result.quantities["peak_von_mises"].value == pytest.approx(STRESS, rel=1e-4)
