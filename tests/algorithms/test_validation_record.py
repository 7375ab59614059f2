"""Validation during training: its figure, the best policy, patience, and Tune's schedulers."""

import json
import math
import shutil

import numpy as np
import pytest
from ray import tune
from support.helpers import TINY, flags, rows_of
from support.training import same_weights

from asmr.adaptivity.failures import LoopFailure
from asmr.adaptivity.history import History
from asmr.algorithms.experiment import GracefulScheduler, is_stopped_early
from asmr.algorithms.search import SchedulerSettings
from asmr.algorithms.settings import resolve
from asmr.algorithms.validation import ValidationRecord
from asmr.evaluation.validation import ErrorCurve, MarkingValidator
from asmr.models.checkpoints import load_policy

VALIDATED = TINY | {"validate_every": 2, "validation_problems": 2}


def logged_ratios(run):
    return [float(row["validation_error_ratio"]) for row in rows_of(run / "progress.csv")]


@pytest.mark.slow
def test_validation_gives_the_ratio_of_an_evaluation_and_leaves_the_training_alone(cli, tmp_path, ray_session):
    run, plain = tmp_path / "run", tmp_path / "plain"
    status, printed = cli("train", *flags(VALIDATED), "--iterations", 3, "-o", run)
    assert status == 0 and "best.safetensors" in printed, printed
    assert cli("train", *flags(TINY), "--iterations", 3, "-o", plain)[0] == 0
    assert same_weights(load_policy(run).weights, load_policy(plain).weights)

    first, *validated = logged_ratios(run)
    assert math.isnan(first) and sorted(path.name for path in run.glob("meshes/*")) == ["000002.png", "000003.png"]
    options = ["--validation", "--problems", 2, "--heuristics", "oracle", "-o", tmp_path / "out"]
    assert cli("evaluate", run / "best.safetensors", *options)[0] == 0
    (result,) = json.loads((tmp_path / "out" / "summary.json").read_text())["runs"]
    assert result["squared_error"]["oracle"]["ratio"] == pytest.approx(min(validated), rel=1e-6)
    events = b"".join(path.read_bytes() for path in (run / "tensorboard").iterdir())
    assert all(tag in events for tag in (b"validation/error_ratio", b"validation/mesh", b"clip_fraction"))


@pytest.mark.slow
def test_patience_ends_a_run_and_the_best_policy_outlasts_a_crash(cli, tmp_path, ray_session, monkeypatch):
    ratios = iter([3.0, 2.0, 2.5, 2.0, 1.0, 2.2])
    monkeypatch.setattr(MarkingValidator, "measure_baseline", lambda self: ErrorCurve(np.ones(1), np.ones(1)))
    monkeypatch.setattr(MarkingValidator, "error_ratio", lambda self, policy, baseline: next(ratios))
    settings = TINY | {"validate_every": 1, "validation_problems": 1, "patience": 2, "keep_policy_every": 1}

    def best_is_of(iteration):
        kept = load_policy(tmp_path / "policies" / f"{iteration:06d}.safetensors")
        return same_weights(load_policy(tmp_path / "best.safetensors").weights, kept.weights)

    status, printed = cli("train", *flags(settings), "--iterations", 20, "-o", tmp_path)
    assert status == 0 and "is 2, after iteration 2 of 4" in printed and best_is_of(2)
    assert cli("train", "--resume", "-o", tmp_path)[0] == 0 and logged_ratios(tmp_path) == [3, 2, 2.5, 2]

    assert cli("train", "--resume", "--set", "patience=3", "--iterations", 5, "-o", tmp_path)[0] == 0 and best_is_of(5)
    shutil.rmtree(tmp_path / "checkpoints" / "000005")  # as if the run had been killed before it saved
    assert cli("train", "--resume", "-o", tmp_path)[0] == 0
    assert logged_ratios(tmp_path) == [3, 2, 2.5, 2, 2.2] and best_is_of(2)
    assert "cannot resume" in cli("train", "--resume", "--set", "validation_problems=5", "-o", tmp_path)[1]


def test_a_failed_mesh_costs_one_validation_and_not_the_run(monkeypatch):
    def fail(self, policy, baseline):
        raise LoopFailure("Mmg gave no valid mesh", History())

    monkeypatch.setattr(MarkingValidator, "measure_baseline", lambda self: ErrorCurve(np.ones(1), np.ones(1)))
    monkeypatch.setattr(MarkingValidator, "error_ratio", fail)
    record = ValidationRecord(resolve(VALIDATED))
    with pytest.warns(UserWarning, match="iteration 2 is not validated: Mmg"):
        record.validate(2, load_policy("poisson2d"))
    assert record.best_policy is None and math.isnan(record.metrics()["error_ratio"])


def test_a_scheduler_judges_trials_by_their_validations_alone(tmp_path):
    scheduler = GracefulScheduler(SchedulerSettings(metric="validation/error_ratio", grace_period=1), tmp_path)
    for name, ratio in [("good", 1.0), ("poor", 2.0), ("better", 0.5)]:
        trial = type("Trial", (), {"trial_id": name, "config": {"job": {"name": name}}})
        scheduler.on_trial_add(None, trial)
        for iteration, value in enumerate([math.nan, ratio], start=1):
            result = {"iteration": iteration, "validation_error_ratio": value, "done_share": 0.1}
            scheduler.on_trial_result(None, trial, result)
    assert [path.name for path in tmp_path.iterdir() if is_stopped_early(path)] == ["poor"]


@pytest.mark.slow
def test_a_sweep_reports_the_latest_ratio_to_tune(cli, tmp_path, ray_session):
    content = {"base": VALIDATED | {"iterations": 2}, "scheduler": {"metric": "validation/error_ratio"}}
    (tmp_path / "file.yaml").write_text(json.dumps(content))
    arguments = ["sweep", tmp_path / "file.yaml", "-o", tmp_path / "sweep"]
    assert "needs validate_every" in cli(*arguments, "--set", "validate_every=null")[1]
    status, printed = cli(*arguments)
    assert status == 0, printed
    best = tune.ResultGrid(tune.ExperimentAnalysis(tmp_path / "sweep")).get_best_result("validation/error_ratio", "min")
    trial = tmp_path / "sweep" / "seed=0"
    assert best.metrics["validation/error_ratio"] == pytest.approx(logged_ratios(trial)[-1])
    assert (trial / "best.safetensors").exists()
