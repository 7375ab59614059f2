"""Train a sweep's trials with Ray Tune.

Each trial is an ordinary run in the sweep's folder, and goes on from its own last checkpoint. So a retry by Tune and a
resume after the driver's death are the same thing, and neither depends on Tune's saved state. That state is for
Tune's tools: a trial that goes on reports its log so far first, and gives Tune a copy of its last checkpoint.
"""

import logging
import math
import os
import shutil
import uuid
from collections.abc import Callable, Iterable
from functools import partial
from pathlib import Path
from typing import Any

import ray
from ray import tune
from ray.tune.logger import JsonLoggerCallback

from asmr.algorithms import experiment
from asmr.algorithms.experiment import GracefulScheduler
from asmr.algorithms.run_folder import VALIDATION_COLUMN, VALIDATION_METRIC, RunFolder
from asmr.algorithms.settings import Settings
from asmr.algorithms.sweep_file import SweepPlan, Trial
from asmr.algorithms.sweep_progress import ProgressCallback
from asmr.algorithms.training import main_bundle, prepare_references, train, worker_bundles
from asmr.errors import InputError
from asmr.models import checkpoints

# A process that lost its driver or its node may keep its run locked for a little while.
_LOCK_WAIT_SECONDS = 120
# We handle Ctrl-C, choose the loggers and print the progress ourselves.
_TUNE_ENVIRONMENT = {
    "TUNE_DISABLE_SIGINT_HANDLER": "1",
    "TUNE_DISABLE_AUTO_CALLBACK_LOGGERS": "1",
    "RAY_AIR_NEW_OUTPUT": "0",
}


def run_sweep(
    sweep: SweepPlan, folder: Path, should_stop: Callable[[], bool], loggers: Iterable[tune.Callback] = ()
) -> dict[str, str]:
    """Train the unfinished trials on the Ray that this process is connected to.

    Args:
        sweep: It must already be stored in `folder`.
        folder: On storage that all nodes share.
        should_stop: Once it returns true, the trials save and end.
        loggers: Further callbacks for Tune.

    Returns:
        For each trial that ran out of retries, by name, the last line of its error.
    """
    folder = folder.absolute()
    to_train = unfinished_trials(sweep, folder)
    # A finished trial whose end Tune did not record is run too, only to report its log.
    records = experiment.trial_records(folder)
    to_run = [
        trial for trial in sweep.trials if trial in to_train or not experiment.is_terminated(records.get(trial.name))
    ]
    prepare_references([trial.settings for trial in to_train], should_stop)
    if should_stop() or not to_run:
        experiment.merge_states(folder)
        return {}

    os.environ.update(_TUNE_ENVIRONMENT)
    stop_file = folder / f".stop-{uuid.uuid4().hex}"
    progress = ProgressCallback(folder, should_stop, stop_file)
    try:
        results = _build_tuner(sweep, to_run, folder, progress, loggers).fit()
    finally:
        stop_file.unlink(missing_ok=True)
        experiment.merge_states(folder)
    failed = [result for result in results if result.error and result.config]
    return {result.config["job"]["name"]: str(result.error).strip().splitlines()[-1] for result in failed}


def unfinished_trials(sweep: SweepPlan, folder: Path) -> list[Trial]:
    """List the trials that have neither finished nor been stopped by the scheduler."""
    return [trial for trial in sweep.trials if not _has_ended(RunFolder(folder / trial.name), trial.settings)]


def trial_bundles(sweep: SweepPlan, settings: Settings) -> list[dict[str, float]]:
    """Return the Ray resources of each process of a trial, the main one first."""
    return [main_bundle(settings, sweep.cpus), *worker_bundles(settings)]


def _has_ended(run: RunFolder, settings: Settings) -> bool:
    return run.is_finished(settings) or (experiment.is_stopped_early(run.path) and run.has_checkpoint())


def _build_tuner(
    sweep: SweepPlan, trials: list[Trial], folder: Path, progress: ProgressCallback, loggers: Iterable[tune.Callback]
) -> tune.Tuner:
    """The trials are resolved already, so Tune sees a grid over one parameter, `job`: a trial's name and settings."""

    def resources(config: dict[str, Any]) -> tune.PlacementGroupFactory:
        return tune.PlacementGroupFactory(trial_bundles(sweep, Settings.parse(config["job"]["settings"])))

    jobs = [{"name": trial.name, "settings": trial.settings.model_dump()} for trial in trials]
    trainable = partial(_run_trial, folder=folder, stop_file=progress.stop_file, cpus=sweep.cpus)
    return tune.Tuner(
        tune.with_resources(trainable, resources),
        param_space={"job": tune.grid_search(jobs)},
        tune_config=tune.TuneConfig(
            reuse_actors=True,
            scheduler=GracefulScheduler(sweep.scheduler, folder) if sweep.scheduler else None,
            trial_name_creator=experiment.trial_name,
            trial_dirname_creator=experiment.trial_name,
        ),
        run_config=tune.RunConfig(
            name=folder.resolve().name,
            storage_path=str(folder.resolve().parent),
            failure_config=tune.FailureConfig(max_failures=sweep.retries),
            callbacks=[progress, _RestartingJsonLogger(), *loggers],
            stop=progress,
            verbose=0,
        ),
    )


def _run_trial(config: dict[str, Any], folder: Path, stop_file: Path, cpus: int) -> None:
    """Tune's trainable. It runs on a worker, reports the trial's log so far, and trains what is left."""
    settings = Settings.parse(config["job"]["settings"])
    if not (folder / SweepPlan.FILE).exists():
        raise InputError(f"this node cannot see {folder}; the sweep's folder must be on storage that all nodes share")
    run = RunFolder(folder / config["job"]["name"])

    def should_stop() -> bool:
        return stop_file.exists() or experiment.is_stopped_early(run.path)

    report = _TuneReporter(run, settings)

    logging.getLogger("ray.train._internal.storage").setLevel(logging.WARNING)  # it announces each checkpoint
    with run.claimed(_LOCK_WAIT_SECONDS):
        will_train = not (_has_ended(run, settings) or stop_file.exists())
        earlier_rows = run.checkpointed_rows()
        for row in earlier_rows:
            report(row, _fraction_done(row, settings), is_last=not will_train and row is earlier_rows[-1])
        if will_train:
            run.log_worker(ray.get_runtime_context().get_node_id())
            train(run, settings, cpus, report, should_stop)


class _TuneReporter:
    """Reports the rows of a trial's log to Tune, each with the latest validation's ratio if the trial validates."""

    def __init__(self, run: RunFolder, settings: Settings) -> None:
        self._run = run
        self._latest_validation = {VALIDATION_METRIC: math.nan} if settings.validate_every else {}

    def __call__(self, row: dict[str, float], progress: float, is_last: bool) -> None:
        if not math.isnan(row[VALIDATION_COLUMN]):
            self._latest_validation = {VALIDATION_METRIC: row[VALIDATION_COLUMN]}
        result = row | self._latest_validation | {"done_share": min(progress, 1)}
        tune.report(result, checkpoint=self._last_checkpoint() if is_last else None)

    def _last_checkpoint(self) -> tune.Checkpoint | None:
        """Tune makes a copy of it, which takes the place of any earlier copy."""
        latest = self._run.latest_checkpoint()
        if latest is None:
            return None
        for earlier_copy in self._run.path.glob(checkpoints.TUNE_CHECKPOINT_GLOB):
            shutil.rmtree(earlier_copy)
        return tune.Checkpoint.from_directory(latest)


def _fraction_done(row: dict[str, float], settings: Settings) -> float:
    if settings.minutes:
        return row["seconds"] / (60 * settings.minutes)
    return row["iteration"] / (settings.iterations or 1)


class _RestartingJsonLogger(JsonLoggerCallback):
    """Empties a trial's result.json whenever the trial starts, since it then reports all its rows again."""

    def log_trial_start(self, trial: Any) -> None:
        super().log_trial_start(trial)
        self._trial_files[trial].truncate(0)


_History = _RestartingJsonLogger  # Tune's state in stored sweep folders is pickled with this name
