"""Samples of tests/data/faults through the whole command, where other tests check only a part of the way."""

import json
import shlex
import shutil
import subprocess
import sys
import warnings
from concurrent.futures import ThreadPoolExecutor

import pytest
from support.helpers import ASMR
from support.mesh_programs import needs
from support.mesh_samples import FAULTS, quietly

import asmr

pytestmark = pytest.mark.slow
MOCK_SOLVER = f"{shlex.quote(sys.executable)} -S solver.py {{mesh}}.vtk {{result}}.vtk"
MOCK_LOOP = ["corner.mesh", "--solver", MOCK_SOLVER, "--field", "u"]


@pytest.fixture
def adapt(cli, tmp_path):
    """Gives a function that runs `asmr adapt`, and returns its status, what it printed, and its report."""

    def run(*arguments, output="out.vtu"):
        report = tmp_path / "report.json"
        status, printed = cli("adapt", *arguments, "-o", tmp_path / output, "--report", report)
        return status, printed, json.loads(report.read_text())

    return run


@pytest.fixture
def mode(tmp_path, monkeypatch):
    """Enters a copy of the mock solver's folder, and gives the file that says how it is to misbehave."""
    shutil.copytree(FAULTS / "mock-solver", tmp_path, dirs_exist_ok=True)
    monkeypatch.chdir(tmp_path)
    return tmp_path / "mode"


def test_a_load_that_selects_nothing_does_not_converge(adapt):
    status, _, report = adapt(FAULTS / "load-selects-nothing" / "problem.yaml", "--tolerance", "1%")
    assert status == 3 and report["converged"] is False and "boundary 3 applies to no facet" in report["warnings"]


@pytest.mark.parametrize(
    ("name", "options", "flow", "warning"),
    [
        ("step-tiny-ledge", ["--elements", 800], 5, ""),
        ("step-overlap-renumbers-solids", ["--tolerance", "1%"], 100 / (12 / 400 + 8 / 40), "overlap of solid1"),
    ],
)
def test_the_flow_through_a_flawed_part(name, options, flow, warning, adapt):
    pytest.importorskip("netgen")
    status, _, report = adapt(FAULTS / name / "problem.yaml", *options)
    assert status == 0 and report["quantities"]["flow"]["value"] == pytest.approx(flow, rel=1e-4)
    assert warning in " ".join(report["warnings"])


def test_a_hairline_gap_is_in_the_report(adapt):
    pytest.importorskip("netgen")
    _, _, report = adapt(FAULTS / "step-hairline-gap" / "problem.yaml", "--tolerance", "1%")
    assert "hairline gap between solid1 and solid2" in " ".join(report["warnings"])


def test_a_tied_assembly_keeps_its_uniform_stress(adapt):
    needs("ccx")
    deck = FAULTS / "two-materials-apart" / "deck.inp"
    status, _, report = adapt(deck, "--solver", "calculix", "--elements", 200, output="out.inp")
    assert status == 0 and report["quantities"]["peak_von_mises"]["value"] == pytest.approx(100, rel=1e-4)


def test_a_result_with_decimal_commas_is_adapted_to(adapt):
    status, _, report = adapt(FAULTS / "frd-decimal-comma" / "r.frd", "--field", "U", "--elements", 400)
    assert status == 0 and report["elements"] == pytest.approx(400, rel=0.1)


def test_a_real_lack_of_memory_gives_one_line_and_the_last_good_result(tmp_path):
    needs("prlimit")
    problem, output = FAULTS / "out-of-memory" / "problem.yaml", tmp_path / "out.vtu"
    arguments = ["prlimit", "--data=1258291200", *ASMR, "adapt", problem, "--elements", "60000", "--steps", "1"]
    done = subprocess.run([*arguments, "-o", output], capture_output=True, text=True)
    (line,) = done.stderr.splitlines()
    assert done.returncode == 2 and line.startswith("asmr: error: out of memory")
    assert "displacement" in asmr.read_mesh(output).tags.point_data


def test_a_field_of_zeros_does_not_pass_for_convergence(adapt, mode):
    mode.write_text("zero 3")
    status, printed, report = adapt(*MOCK_LOOP, "--tolerance", "0.1%")
    assert status == 2 and "solve 3: 'u' is the same everywhere" in printed and report["converged"] is False


def test_a_command_that_failed_goes_on_to_the_meshes_of_an_unbroken_run(adapt, mode, tmp_path):
    _, _, unbroken = adapt(*MOCK_LOOP, "--elements", 400, output="unbroken.mesh")
    mode.write_text("fail 3")
    assert adapt(*MOCK_LOOP, "--elements", 400, output="resumed.mesh")[0] == 2
    mode.write_text("ok 0")
    status, _, resumed = adapt(*MOCK_LOOP, "--elements", 400, "--resume", output="resumed.mesh")
    assert status == 0 and resumed["history"] == unbroken["history"]
    assert (tmp_path / "resumed.mesh").read_bytes() == (tmp_path / "unbroken.mesh").read_bytes()


def test_warnings_still_appear_after_commands_ran_in_threads(mode):
    def run(number):
        return asmr.adapt("corner.mesh", solver=MOCK_SOLVER, field="u", elements=400, folder=f"solves{number}").elements

    filters = list(warnings.filters)
    with ThreadPoolExecutor(4) as pool:
        assert len(set(pool.map(run, range(4)))) == 1
    assert warnings.filters == filters
    with pytest.warns(UserWarning, match="applies to no facet"):
        mesh = quietly(asmr.read_mesh, "corner.mesh")
        asmr.Problem(asmr.Poisson(), mesh, [{"where": "x == 4", "flux": 1}, {"value": 0}])
