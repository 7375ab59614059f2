"""Driving an RLlib algorithm through a run, from its start or from its last checkpoint."""

import logging
import math
import time
import warnings
from collections.abc import Callable, Iterable
from typing import Any

import torch
from ray.rllib.core import DEFAULT_MODULE_ID
from tensorboardX import SummaryWriter

from asmr.algorithms.rllib import build_config
from asmr.algorithms.run_folder import RunFolder
from asmr.algorithms.runtime import parallel_map
from asmr.algorithms.settings import Settings
from asmr.envs.reference import cached_reference, is_cached
from asmr.envs.rewards import REWARDS
from asmr.envs.tasks import get_task


def prepare_references(runs: Iterable[Settings], should_stop: Callable[[], bool] = bool) -> None:
    """Solve, in parallel and once for all runs, the references that are not in the cache."""
    missing = []
    needed = {(run.task, run.problem_seed, run.problems) for run in runs if REWARDS[run.reward].needs_reference}
    for name, seed, count in sorted(needed):
        task = get_task(name)
        missing += [(name, i, seed) for i in range(count) if not is_cached(task, task.problem("training", i, seed))]
    parallel_map(_solve_reference, dict.fromkeys(missing), "reference solutions", should_stop)


def _solve_reference(name: str, index: int, seed: int) -> None:
    task = get_task(name)
    cached_reference(task, task.problem("training", index, seed))


def most_threads(settings: Settings) -> int:
    """Small networks lose more to waking threads than they gain."""
    return 1 if settings.width <= 32 else 8


def main_bundle(settings: Settings, cpus: int) -> dict[str, float]:
    return {"CPU": cpus, "GPU": settings.gpus} if settings.gpus and not settings.learners else {"CPU": cpus}


def worker_bundles(settings: Settings) -> list[dict[str, float]]:
    """The resources of a run's processes besides the main one."""
    learner = {"CPU": 1, "GPU": settings.gpus} if settings.gpus else {"CPU": 1.0}
    return [{"CPU": 1.0}] * settings.runners + [learner] * settings.learners


def train(
    run: RunFolder,
    settings: Settings,
    threads: int,
    report: Callable[[dict[str, float], float, bool], Any],
    should_stop: Callable[[], bool],
) -> None:
    """Train until the run is over or `should_stop`, then save.

    `report` gets each log row, the share done, and whether the row is the last.
    """
    checkpoint = run.latest_checkpoint()
    run.write_settings(settings)
    torch.set_num_threads(threads)
    _quieten_rllib()
    algorithm = build_config(settings).build_algo()
    try:
        if checkpoint:
            algorithm.restore_from_path(str(checkpoint))
        run.rewind(algorithm.iteration)
        saved_at = time.monotonic()
        with SummaryWriter(str(run.path / "tensorboard"), purge_step=algorithm.iteration + 1, flush_secs=10) as board:
            stopping = algorithm.progress >= 1
            while not stopping:
                row = _log_row(algorithm.train(), algorithm.seconds)
                run.log(row)
                for name, value in row.items():
                    if math.isfinite(value):
                        board.add_scalar(name, value, algorithm.iteration)
                if settings.keep_policy_every and algorithm.iteration % settings.keep_policy_every == 0:
                    run.keep_policy(algorithm.iteration, algorithm.policy_file())
                stopping = algorithm.progress >= 1 or should_stop()
                if stopping or time.monotonic() - saved_at >= settings.checkpoint_seconds:
                    run.save_checkpoint(algorithm.iteration, lambda path: algorithm.save_to_path(str(path)))
                    saved_at = time.monotonic()
                report(row, min(algorithm.progress, 1), stopping)
    finally:
        algorithm.stop()


def _quieten_rllib() -> None:
    """It warns about its own use of its own interfaces, and of Gymnasium's."""
    for name in ("ray.rllib.algorithms.algorithm_config", "ray._common.deprecation", "ray.tune.trainable.trainable"):
        logging.getLogger(name).setLevel(logging.ERROR)
    warnings.filterwarnings("ignore", module="gymnasium")


def _log_row(result: dict[str, Any], seconds: float) -> dict[str, float]:
    """Elements and error are geometric means over the last episodes."""
    sampled, learned = result.get("env_runners", {}), result.get("learners", {}).get(DEFAULT_MODULE_ID, {})
    return {
        "iteration": result["training_iteration"],
        "seconds": seconds,
        "transitions": sampled.get("num_env_steps_sampled_lifetime", math.nan),
        "return": sampled.get("episode_return_mean", math.nan),
        "elements": math.exp(sampled.get("log_elements", math.nan)),
        "error": math.exp(sampled.get("log_error", math.nan)),
        "loss": float(learned.get("total_loss", math.nan)),
        "learning_rate": float(learned.get("default_optimizer_learning_rate", math.nan)),
    }
