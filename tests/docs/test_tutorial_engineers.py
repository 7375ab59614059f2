"""The engineers' tutorial runs as written, and gives the numbers and files that it shows."""

import json
import os
import re

import pytest
from support.helpers import ROOT
from support.manual import run_page, step_with

import asmr

pytestmark = [pytest.mark.slow, pytest.mark.xdist_group("tutorial-engineers")]


@pytest.fixture(scope="module")
def folder(tmp_path_factory):
    return tmp_path_factory.mktemp("engineers")


@pytest.fixture(scope="module")
def steps(folder):
    return run_page((ROOT / "docs" / "tutorial-engineers.md").read_text(), folder, dict(os.environ))


def estimates(output):
    """Return the value and the error of each quantity in a printed table, by name."""
    rows = re.findall(r"^(\w+) +(\S+) +\+- (\S+)", output, re.MULTILINE)
    return {name: (float(value), float(error)) for name, value, error in rows}


def assert_prints_what_is_shown(step, names):
    """Another CPU may lead to another mesh, so the two values must agree only within their errors."""
    shown, printed = estimates(step.shown), estimates(step.printed)
    assert list(shown) == list(printed) == names
    for name, (shown_value, shown_error) in shown.items():
        value, error = printed[name]
        assert value == pytest.approx(shown_value, abs=shown_error + error)


def test_the_sharp_corner_is_reported_as_singular(steps):
    step = step_with("asmr adapt sharp.yaml", steps)
    assert_prints_what_is_shown(step, ["sag"])
    for promise in ("no limit", "singular at (20, 20), likely from a sharp inner corner", "exit status 3"):
        assert promise in step.shown and promise in step.printed


def test_the_fillet_converges_and_its_reaction_balances_the_load(steps, folder):
    assert_prints_what_is_shown(step_with("asmr adapt fillet.yaml", steps), ["sag", "peak", "reaction"])
    report = json.loads((folder / "fillet.json").read_text())
    assert report["converged"] and report["error"] <= 0.005
    assert report["elements"] < 1500
    assert report["quantities"]["reaction"]["value"] == pytest.approx(200)
    assert len(asmr.read_mesh(folder / "fillet.vtu")) == report["elements"]
    assert (folder / "fillet.png").read_bytes().startswith(b"\x89PNG")


def test_the_script_confirms_the_peak_and_writes_a_mesh_for_abaqus(steps, folder):
    step = step_with("import asmr", steps)
    assert_prints_what_is_shown(step, ["peak"])
    value, error = estimates(step.printed)["peak"]
    assert error <= 0.001 * value
    earlier = json.loads((folder / "fillet.json").read_text())["quantities"]["peak"]
    assert value == pytest.approx(earlier["value"], abs=earlier["error"])
    assert "CPS6" in (folder / "fillet.inp").read_text()
