"""Drive an RLlib algorithm through a run, from its start or from its last checkpoint."""

import logging
import math
import time
import warnings
from collections.abc import Callable, Sequence
from typing import Any

import torch
from matplotlib.image import imsave
from ray.rllib.core import DEFAULT_MODULE_ID
from tensorboardX import SummaryWriter

from asmr.adaptivity.policy import Policy
from asmr.algorithms.rllib import build_config
from asmr.algorithms.run_folder import VALIDATION_COLUMN, VALIDATION_METRIC, RunFolder
from asmr.algorithms.runtime import parallel_map
from asmr.algorithms.settings import Settings
from asmr.algorithms.validation import validator_class
from asmr.envs.reference import cached_reference, is_cached
from asmr.envs.rewards import reward_for
from asmr.envs.tasks import get_task
from asmr.envs.tasks.names import TaskName
from asmr.files import atomic
from asmr.meshes.drawing import mesh_picture

# Networks up to this width lose more to waking threads than they gain from them.
_MAX_SINGLE_THREAD_WIDTH = 32
_MAX_THREADS = 8  # for wider ones
_TENSORBOARD_FLUSH_SECONDS = 10
_TENSORBOARD_NAMES = {VALIDATION_COLUMN: VALIDATION_METRIC}  # the other columns keep theirs

# Takes an iteration's row of the log, the fraction of the run that is done, and whether the iteration is the last.
Reporter = Callable[[dict[str, float], float, bool], Any]


def train(run: RunFolder, settings: Settings, threads: int, report: Reporter, should_stop: Callable[[], bool]) -> None:
    """Train until the run has its full length, runs out of patience or is told to stop, and save a checkpoint then.

    Args:
        run: The caller must have claimed it. If it has a checkpoint, training goes on from there.
        settings: Resolved ones.
        threads: For torch in this process.
        report: Called after each iteration, and after any checkpoint of that iteration is saved.
        should_stop: Asked after each iteration.
    """
    checkpoint = run.latest_checkpoint()
    run.write_settings(settings)
    torch.set_num_threads(threads)
    _silence_rllib_warnings()
    algorithm = build_config(settings).build_algo()
    try:
        if checkpoint:
            algorithm.restore_from_path(str(checkpoint))
        run.truncate_log(algorithm.iteration)
        if settings.validate_every:  # or a file of that name is the user's own
            run.keep_best_policy(algorithm.validation.best_policy)
        _train_iterations(algorithm, run, settings, report, should_stop)
    finally:
        algorithm.stop()


def _train_iterations(
    algorithm: Any, run: RunFolder, settings: Settings, report: Reporter, should_stop: Callable[[], bool]
) -> None:
    last_saved = time.monotonic()
    # `purge_step` hides what an interrupted run logged after its checkpoint.
    with SummaryWriter(
        str(run.path / "tensorboard"), purge_step=algorithm.iteration + 1, flush_secs=_TENSORBOARD_FLUSH_SECONDS
    ) as tensorboard:
        is_last = algorithm.is_finished
        while not is_last:
            result = algorithm.train()
            row = _log_row(result, algorithm.seconds)
            row[VALIDATION_COLUMN] = algorithm.validation.ratios.get(algorithm.iteration, math.nan)
            run.log(row)
            for name, value in row.items():
                if math.isfinite(value):
                    tensorboard.add_scalar(_TENSORBOARD_NAMES.get(name, name), value, algorithm.iteration)

            if algorithm.iteration in algorithm.validation.ratios:
                run.keep_best_policy(algorithm.validation.best_policy)
                _log_mesh_picture(algorithm, run, tensorboard)
            if settings.keep_policy_every and algorithm.iteration % settings.keep_policy_every == 0:
                run.keep_policy(algorithm.iteration, algorithm.policy_file())
            is_last = algorithm.is_finished or should_stop()
            if is_last or time.monotonic() - last_saved >= settings.checkpoint_seconds:
                run.save_checkpoint(algorithm.iteration, lambda path: algorithm.save_to_path(str(path)))
                last_saved = time.monotonic()
            report(row, min(algorithm.progress, 1), is_last)


def _log_mesh_picture(algorithm: Any, run: RunFolder, tensorboard: SummaryWriter) -> None:
    """Draw the current policy's mesh of the first validation problem."""
    picture = mesh_picture(algorithm.validation.validator.example(Policy(algorithm.policy_file())))
    tensorboard.add_image("validation/mesh", picture, algorithm.iteration, dataformats="HWC")
    with atomic(run.mesh_picture_file(algorithm.iteration), is_durable=False) as scratch:
        imsave(scratch, picture)


def _silence_rllib_warnings() -> None:
    """RLlib warns about its own use of its own interfaces, and of Gymnasium's."""
    for name in ("ray.rllib.algorithms.algorithm_config", "ray._common.deprecation", "ray.tune.trainable.trainable"):
        logging.getLogger(name).setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", module="gymnasium")


def _log_row(result: dict[str, Any], seconds: float) -> dict[str, float]:
    """Pick the log's columns from RLlib's result. Elements and error are geometric means over the last episodes."""
    sampling = result.get("env_runners", {})
    learning = result.get("learners", {}).get(DEFAULT_MODULE_ID, {})
    return {
        "iteration": result["training_iteration"],
        "seconds": seconds,
        "transitions": sampling.get("num_env_steps_sampled_lifetime", math.nan),
        "return": sampling.get("episode_return_mean", math.nan),
        "elements": math.exp(sampling.get("log_elements", math.nan)),
        "error": math.exp(sampling.get("log_error", math.nan)),
        "loss": float(learning.get("total_loss", math.nan)),
        "learning_rate": float(learning.get("default_optimizer_learning_rate", math.nan)),
        "entropy": float(learning.get("entropy", math.nan)),
        "kl": float(learning.get("mean_kl_loss", math.nan)),
        "clip_fraction": float(learning.get("clip_fraction", math.nan)),
        "explained_variance": float(learning.get("vf_explained_var", math.nan)),
    }


def prepare_references(runs: Sequence[Settings], should_stop: Callable[[], bool] = bool) -> None:
    """Fill the cache with the reference solutions that these runs need: in parallel, and each only once."""
    _prepare_training_references(runs, should_stop)
    if not should_stop():
        _prepare_validation_references(runs, should_stop)


def _prepare_validation_references(runs: Sequence[Settings], should_stop: Callable[[], bool]) -> None:
    jobs = [
        (validator_class(run), run.task_name, index)
        for run in runs
        if run.validate_every
        for index in range(run.validation_problems)
    ]
    parallel_map(_solve_validation_reference, dict.fromkeys(jobs), "references for validation", should_stop)


def _solve_validation_reference(validator: Any, task_name: TaskName, index: int) -> None:
    validator.solve_reference(task_name, index)


def _prepare_training_references(runs: Sequence[Settings], should_stop: Callable[[], bool]) -> None:
    problem_sets = {(run.task_name, run.problem_seed, run.problems) for run in runs if reward_for(run).needs_reference}
    missing = []
    for task_name, seed, n_problems in sorted(problem_sets, key=str):
        task = get_task(task_name)
        for index in range(n_problems):
            if not is_cached(task, task.problem("training", index, seed)):
                missing.append((task_name, index, seed))
    without_repeats = dict.fromkeys(missing)
    parallel_map(_solve_reference, without_repeats, "reference solutions", should_stop)


def _solve_reference(task_name: TaskName, index: int, seed: int) -> None:
    task = get_task(task_name)
    cached_reference(task, task.problem("training", index, seed))


def max_useful_threads(settings: Settings) -> int:
    """Return the most threads that torch can put to use on the run's networks."""
    return 1 if settings.width <= _MAX_SINGLE_THREAD_WIDTH else _MAX_THREADS


def main_bundle(settings: Settings, cpus: int) -> dict[str, float]:
    """Return the Ray resources of a run's main process. It has the GPU if it does the learning itself."""
    if settings.gpus and not settings.learners:
        return {"CPU": cpus, "GPU": settings.gpus}
    return {"CPU": cpus}


def worker_bundles(settings: Settings) -> list[dict[str, float]]:
    """Return the Ray resources of each of a run's env runners and learners."""
    runner = {"CPU": 1.0}
    learner = {"CPU": 1, "GPU": settings.gpus} if settings.gpus else {"CPU": 1.0}
    return [runner] * settings.runners + [learner] * settings.learners
