"""`asmr train`, and what other commands do with its runs."""

import json
import os
import shutil
import signal
import subprocess

import pytest
import yaml
from support.helpers import ASMR, DATA, ROOT, TINY, command, flags, own_environment, rows_of, wait_for

import asmr
from asmr.algorithms.run_folder import RunFolder
from asmr.algorithms.sweep_file import SweepPlan
from asmr.cli import main
from asmr.models import checkpoints

pytestmark = pytest.mark.slow


@pytest.fixture(scope="module")
def finished_run(tmp_path_factory, ray_session):
    run = tmp_path_factory.mktemp("runs") / "run"
    settings = TINY | {"checkpoint_seconds": 0, "keep_policy_every": 2}
    assert main(["train", *flags(settings), "--iterations", "3", "-o", str(run)]) == 0
    return run


@pytest.fixture
def run(finished_run, tmp_path):
    return shutil.copytree(finished_run, tmp_path / "run")


def contents(folder):
    return {path: path.read_bytes() for path in folder.rglob("*") if path.is_file()}


def test_a_run_holds_its_config_logs_and_last_checkpoints(run):
    assert (
        yaml.safe_load((run / "config.yaml").read_text()).items()
        >= (TINY | {"version": 3, "reward": "squared"}).items()
    )
    assert [float(row["learning_rate"]) / 0.002 for row in rows_of(run / "progress.csv")] == pytest.approx(
        [1, 2 / 3, 1 / 3]
    )
    assert [path.name for path in checkpoints.of_run(run)] == ["000002", "000003"]
    assert b"learning_rate" in next((run / "tensorboard").iterdir()).read_bytes()


def test_a_run_keeps_policies_along_the_way(run):
    (kept,) = (run / "policies").iterdir()
    assert kept.name == "000002.safetensors"
    assert kept.read_bytes() == (run / "checkpoints/000002/policy.safetensors").read_bytes()


def test_evaluate_in_a_new_process_writes_the_table_ratios_and_pictures(run, tmp_path):
    printed = command(*ASMR, "evaluate", run, "--problems", 2, "--points", 3, "--cpus", 1, "-o", tmp_path / "out")
    rows = rows_of(tmp_path / "out" / "pareto.csv")
    assert ",".join(rows[0]) == "method,seed,parameter,elements,squared_error,mean_error,top_error,seconds"
    assert {row["method"] for row in rows} == {"policy", "uniform", "oracle", "max-oracle", "zz", "residual"}
    assert 0 < json.loads((tmp_path / "out" / "summary.json").read_text())["error_ratios"]["policy"]["uniform"] < 0.5
    for name in ("pareto.png", "meshes.png", "learning.png"):
        assert name in printed and (tmp_path / "out" / name).stat().st_size > 10_000


def test_evaluate_takes_the_shipped_policy_and_several_zz_starts(cli, tmp_path):
    options = ["--problems", 1, "--points", 3, "--heuristics", "zz", "--zz-uniform-steps", "0,2", "--cpus", 1]
    assert cli("evaluate", "--task", "laplace-small", *options, "-o", tmp_path)[0] == 0
    coarsest = {row["method"]: float(row["elements"]) for row in reversed(rows_of(tmp_path / "pareto.csv"))}
    assert set(coarsest) == {"policy", "zz-0", "zz"} and coarsest["zz"] == 16 * coarsest["zz-0"]


def test_exported_policy_refines_as_its_run_and_reproduces_it(run, cli, tmp_path):
    policy, problem = tmp_path / "my.safetensors", asmr.load_problem(DATA / "laplace_1.yaml")
    assert cli("export", run, "-o", policy)[0] == 0
    assert cli("export", run, "-o", policy)[0] == 2
    meshes = [
        asmr.refine(problem, alpha=1e-7, policy=source).mesh.t.tolist()
        for source in (policy, run, run / "checkpoints/000003")
    ]
    assert meshes[0] == meshes[1] == meshes[2]
    assert cli("train", "--config", policy, "-o", tmp_path / "again")[0] == 0
    assert (tmp_path / "again/checkpoints/000003/policy.safetensors").read_bytes() == policy.read_bytes()


@pytest.mark.parametrize(
    ("arguments", "cause"),
    [
        (["--task", "poison"], "unknown task 'poison'; known: laplace"),
        (["--task", "poisson", "--set", "widht=3"], "unknown setting 'widht'"),
        (["--task", "poisson", "--set", "clip=-1"], "clip: input should be greater than 0"),
        (["--task", "poisson", "--set", "clip"], "KEY=VALUE"),
        (["--task", "poisson", "--config", "gone.yaml"], "no such file"),
        (["--task", "poisson"], "already exists; continue it with --resume"),
        (["--resume", "--set", "width=16"], "cannot resume with width=16: the run has width=8"),
        (["--resume", "--iterations", 9, "--set", "runners=16"], "needs 16 CPUs"),
    ],
)
def test_a_mistake_is_named_and_nothing_is_lost(run, cli, arguments, cause):
    before = contents(run)
    status, output = cli("train", *arguments, "-o", run)
    assert status == 2 and cause in output and contents(run) == before


def test_a_run_in_use_is_left_alone(run, cli):
    with RunFolder(run).claimed():
        assert "in use by another process" in cli("train", "--resume", "-o", run)[1]


@pytest.mark.parametrize("name", ["learner_group/learner/state.pkl", "policy.safetensors", "asmr_checkpoint.json"])
def test_a_damaged_checkpoint_is_named_and_the_one_before_serves(run, cli, tmp_path, name):
    damaged = run / "checkpoints" / "000003"
    (damaged / name).write_bytes((damaged / name).read_bytes()[:50])
    before = contents(run)
    for arguments in (
        ["evaluate", run, "-o", tmp_path / "o"],
        ["export", damaged, "-o", tmp_path / "p"],
    ):
        status, output = cli(*arguments)
        assert status == 2 and f"is damaged: {name}" in output
    assert contents(run) == before
    status, output = cli("train", "--resume", "-o", run)
    assert status == 0 and "the run goes on from 000002" in output and list(run.glob("checkpoints/000003-damaged-*"))
    assert [row["iteration"] for row in rows_of(run / "progress.csv")] == ["1", "2", "3"]


def test_own_task_trains_on_a_remote_runner_and_ctrl_c_saves(tmp_path):
    home, run = tmp_path / "home", tmp_path / "run"
    home.mkdir()
    arguments = [
        *ASMR,
        "train",
        *flags(TINY | {"task": "anisotropic:task", "problems": 1, "runners": 1}),
        "--minutes",
        "9",
        "-o",
        run,
    ]
    with subprocess.Popen(
        arguments, cwd=ROOT / "examples", env=own_environment(HOME=str(home)), process_group=0
    ) as process:
        wait_for(lambda: rows_of(run / "progress.csv") or process.poll() is not None)
        os.killpg(process.pid, signal.SIGINT)  # as a terminal does
    assert process.returncode == 130
    assert checkpoints.verify(checkpoints.of_run(run)[-1])["iteration"] == len(rows_of(run / "progress.csv"))
    assert not {".ray", "ray_results"} & {entry.name for entry in home.iterdir()}


def test_own_problem_file_trains_and_refines(cli, tmp_path, ray_session):
    bracket = ROOT / "examples" / "bracket.yaml"
    assert (
        cli("train", *flags(TINY | {"task": bracket, "problems": 2}), "--iterations", 1, "-o", tmp_path / "run")[0] == 0
    )
    result = asmr.refine(asmr.load_problem(bracket), policy=tmp_path / "run", elements=500)
    assert result.mesh.p[:, result.fields["von_mises"].argmax()] == pytest.approx([0.375, 0.375], abs=0.02)


def test_what_the_first_release_stored_still_opens(cli, tmp_path, ray_session):
    sweep = shutil.copytree(DATA / "formats" / "sweep-1", tmp_path / "sweep")
    run = sweep / SweepPlan.stored_in(sweep).trials[0].name
    assert asmr.refine(asmr.load_problem(DATA / "laplace_1.yaml"), policy=run, elements=500).elements > 450
    assert cli("train", "--resume", "--iterations", 2, "-o", run)[0] == 0
    assert [row["iteration"] for row in rows_of(run / "progress.csv")] == ["1", "2"]
