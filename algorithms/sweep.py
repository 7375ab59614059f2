"""Running a sweep's trials with Ray Tune.

Each trial is an ordinary run in the sweep's folder, and goes on from its own last checkpoint. So a retry by Tune and a
resume after the driver's death are the same thing, and neither depends on Tune's saved state. That state is for
Tune's tools: a trial that goes on reports its log so far first, and gives Tune a copy of its last checkpoint.
"""

import logging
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
from asmr.algorithms.run_folder import RunFolder
from asmr.algorithms.settings import Settings
from asmr.algorithms.sweep_file import Sweep, Trial
from asmr.algorithms.training import main_bundle, prepare_references, train, worker_bundles
from asmr.algorithms.watcher import Watcher
from asmr.errors import InputError
from asmr.models import checkpoints

# A process that lost its driver or its node may hold its run's lock for a little while.
_LOCK_PATIENCE = 120


def unfinished(sweep: Sweep, folder: Path) -> list[Trial]:
    return [trial for trial in sweep.trials if not _is_over(RunFolder(folder / trial.name), trial.settings)]


def run_sweep(
    sweep: Sweep, folder: Path, should_stop: Callable[[], bool], loggers: Iterable[tune.Callback] = ()
) -> dict[str, str]:
    """Train the unfinished trials on the connected Ray. Returns the error of each one that ran out of retries."""
    folder = folder.absolute()
    to_train = unfinished(sweep, folder)
    records = experiment.recorded(folder)
    trials = [t for t in sweep.trials if t in to_train or not experiment.is_complete(records.get(t.name))]
    prepare_references([trial.settings for trial in to_train], should_stop)
    if should_stop() or not trials:
        experiment.merge_states(folder)
        return {}
    stop_file = folder / f".stop-{uuid.uuid4().hex}"
    os.environ.update(TUNE_DISABLE_SIGINT_HANDLER="1", TUNE_DISABLE_AUTO_CALLBACK_LOGGERS="1", RAY_AIR_NEW_OUTPUT="0")
    jobs = [{"name": trial.name, "settings": trial.settings.model_dump()} for trial in trials]

    def resources(config: dict[str, Any]) -> tune.PlacementGroupFactory:
        return tune.PlacementGroupFactory(bundles(sweep, Settings.parse(config["job"]["settings"])))

    watcher = Watcher(folder, should_stop, stop_file)
    try:
        results = tune.Tuner(
            tune.with_resources(partial(_run_trial, folder=folder, stop_file=stop_file, cpus=sweep.cpus), resources),
            param_space={"job": tune.grid_search(jobs)},
            tune_config=tune.TuneConfig(
                reuse_actors=True,
                scheduler=sweep.scheduler and experiment.GentleScheduler(sweep.scheduler, folder),
                trial_name_creator=experiment.name_of,
                trial_dirname_creator=experiment.name_of,
            ),
            run_config=tune.RunConfig(
                name=folder.resolve().name,
                storage_path=str(folder.resolve().parent),
                failure_config=tune.FailureConfig(max_failures=sweep.retries),
                callbacks=[watcher, _History(), *loggers],
                stop=watcher,
                verbose=0,
            ),
        ).fit()
    finally:
        stop_file.unlink(missing_ok=True)
        experiment.merge_states(folder)
    return {r.config["job"]["name"]: str(r.error).strip().splitlines()[-1] for r in results if r.error and r.config}


def bundles(sweep: Sweep, settings: Settings) -> list[dict[str, float]]:
    return [main_bundle(settings, sweep.cpus), *worker_bundles(settings)]


def _is_over(run: RunFolder, settings: Settings) -> bool:
    return run.is_finished(settings) or (experiment.is_stopped_early(run.path) and run.has_checkpoint())


def _run_trial(config: dict[str, Any], folder: Path, stop_file: Path, cpus: int) -> None:
    settings = Settings.parse(config["job"]["settings"])
    if not (folder / Sweep.FILE).exists():
        raise InputError(f"this node cannot see {folder}; the sweep's folder must be on storage that all nodes share")
    run, node = RunFolder(folder / config["job"]["name"]), ray.get_runtime_context().get_node_id()

    def should_stop() -> bool:
        return stop_file.exists() or experiment.is_stopped_early(run.path)

    def report(row: dict[str, float], is_last: bool) -> None:
        """The last row brings the checkpoint, which is saved by then."""
        checkpoint = run.latest_checkpoint() if is_last else None
        for old in run.path.glob(checkpoints.TUNES_OWN) if checkpoint else ():
            shutil.rmtree(old)
        share = (
            row["seconds"] / (60 * settings.minutes)
            if settings.minutes
            else row["iteration"] / (settings.iterations or 1)
        )
        tune.report(
            row | {"done_share": min(share, 1)}, checkpoint=checkpoint and tune.Checkpoint.from_directory(checkpoint)
        )

    logging.getLogger("ray.train._internal.storage").setLevel(logging.WARNING)  # it announces each checkpoint
    with run.claimed(_LOCK_PATIENCE):
        is_over = _is_over(run, settings) or stop_file.exists()
        rows = run.saved_rows()
        for row in rows:
            report(row, is_over and row is rows[-1])
        if not is_over:
            run.note_worker(node)
            train(run, settings, cpus, lambda row, done, is_last: report(row, is_last), should_stop)


class _History(JsonLoggerCallback):
    """Each start of a trial reports all its rows, so its history starts anew."""

    def log_trial_start(self, trial: Any) -> None:
        super().log_trial_start(trial)
        self._trial_files[trial].truncate(0)
