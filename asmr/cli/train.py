"""Train a policy."""

import argparse
import math
import sys
from collections.abc import Callable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import TYPE_CHECKING, Any

from asmr.cli import common
from asmr.cli.signals import stop_requests
from asmr.errors import InputError

if TYPE_CHECKING:
    from asmr.algorithms.run_folder import RunFolder
    from asmr.algorithms.settings import Settings

_SECONDS_TO_SAVE = 40  # Ray aborts a process that has been without its cluster for 60
_SETTING_OPTIONS = ("task", "method", "preset", "seed", "iterations", "minutes")  # named as their settings are
_BAR_FORMAT = "{percentage:3.0f}%|{bar:20}| {elapsed} so far{postfix}"
_TERMINAL_REFRESH_SECONDS, _LOG_REFRESH_SECONDS = 0.2, 10  # of the bar, each state of which stays in a log


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "--task",
        metavar="T",
        help="poisson, laplace, stokes, ..., a problem file, a folder or pattern of them, or MODULE:ATTRIBUTE",
    )
    parser.add_argument("--method", metavar="M", help="asmr++ (default), adapt, asmr, vdgn, sweep or single-agent")
    parser.add_argument("--preset", metavar="P", help="fast (default) or paper")
    parser.add_argument("--seed", type=int, metavar="S")
    length = parser.add_mutually_exclusive_group()
    length.add_argument("--iterations", type=int, metavar="N")
    length.add_argument("--minutes", type=float, metavar="M", help="of training, not counting the reference solutions")
    parser.add_argument("--config", type=Path, metavar="FILE", help="settings in YAML, or a policy to train again")
    common.add_import_option(parser)
    common.add_set_option(parser)
    common.add_cpus_option(parser)
    parser.add_argument("--resume", action="store_true", help="go on from the run's last checkpoint")
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="RUN")


def run(options: argparse.Namespace) -> int:
    from asmr.algorithms.checks import check_run
    from asmr.algorithms.run_folder import RunFolder

    folder = RunFolder(options.output)
    settings = _resolve_settings(options, folder)
    if not options.resume:
        folder.check_free()
    check_run(settings)
    with folder.claimed():
        if not folder.is_finished(settings):
            _train(folder, settings, options.cpus)
        if not folder.is_finished(settings):
            print(f"stopped; go on with: asmr train --resume -o {common.shell_quote(options.output)}")
            return common.STOPPED
    if folder.best_policy_file.exists():
        _print_best_policy(folder, options.output)
    print("finished;", common.evaluation_hint(options.output, settings.plugins_for_acting))
    return 0


def _print_best_policy(folder: "RunFolder", path_as_given: Path) -> None:
    from asmr.algorithms.run_folder import VALIDATION_COLUMN

    rows = folder.checkpointed_rows()
    if validated := [row for row in rows if not math.isnan(row[VALIDATION_COLUMN])]:
        best = min(validated, key=lambda row: row[VALIDATION_COLUMN])
        print(
            f"the best validation error ratio is {best[VALIDATION_COLUMN]:.3g}, after iteration {best['iteration']} "
            f"of {rows[-1]['iteration']}: {path_as_given / folder.best_policy_file.name}"
        )


def _resolve_settings(options: argparse.Namespace, folder: "RunFolder") -> "Settings":
    """Complete the requested settings: from the run's stored ones if it is resumed, and otherwise from the preset."""
    from asmr.algorithms.settings import resolve

    requested = _requested_settings(options)
    if options.resume and folder.config_file.exists():
        return folder.settings_for_resuming(requested)
    if "task" not in requested:
        raise InputError(f"{folder.path} holds no run to resume" if options.resume else "give a task with --task")
    if options.resume:  # with nothing to resume, a new run starts
        folder.check_free()
    return resolve(requested)


def _requested_settings(options: argparse.Namespace) -> dict[str, Any]:
    """Merge the settings of `--config` with those of the named options and of `--set`, which take precedence."""
    from asmr.algorithms.settings import override

    from_options = {name: getattr(options, name) for name in _SETTING_OPTIONS if getattr(options, name) is not None}
    assigned = common.parse_assignments(options.set)
    for name, value in from_options.items():
        if assigned.get(name, value) != value:
            raise InputError(f"--{name} {value} and --set {name}={assigned[name]} disagree; give one of them")
    from_command_line = from_options | assigned
    from_file = _settings_of_file(options, overridden=from_command_line) if options.config else {}
    return override(from_file, from_command_line)


def _settings_of_file(options: argparse.Namespace, overridden: dict[str, Any]) -> dict[str, Any]:
    """Read `--config`. The user's parts that a policy names are imported only if `--import` allows them."""
    from asmr import plugins
    from asmr.algorithms.settings import Settings
    from asmr.envs.tasks.names import imported_tasks
    from asmr.models.policy_file import PolicyFile, policy_path
    from asmr.yaml_io import read_mapping

    path = policy_path(options.config)
    if path.suffix.lower() != ".safetensors":
        return read_mapping(path)
    config = PolicyFile.read(path).config
    kept = Settings.picked_from({name: value for name, value in config.items() if name not in overridden})
    plugins.check_allowed([*imported_tasks(kept.task), *kept.plugins], options.imports, f"{path} was trained with")
    return config


def _train(folder: "RunFolder", settings: "Settings", cpus: int | None) -> None:
    """Solve the reference problems, and train until the run is finished or is asked to stop."""
    from asmr.algorithms import machine, runtime, training
    from asmr.algorithms.cancelling import exit_if_cluster_cancelled

    if settings.gpus:
        machine.check_gpu(is_local=not settings.learners)
    cpus = cpus or machine.usable_cpus()
    worker_bundles = training.worker_bundles(settings)
    with runtime.connect(cpus), stop_requests() as should_stop:
        with exit_if_cluster_cancelled(should_stop, common.STOPPED):
            # The driver is no Ray actor, and it idles while its workers run, so it takes no CPU from them.
            runtime.check_resources([*worker_bundles, training.main_bundle(settings, 0)])
            folder.write_settings(settings)
            training.prepare_references([settings], should_stop)
        if should_stop():
            return
        # If the cluster ends, remote learners take the weights with them, and there is nothing to save.
        seconds_to_save = 0 if settings.learners else _SECONDS_TO_SAVE
        with exit_if_cluster_cancelled(should_stop, common.STOPPED, seconds_to_save), _progress_bar() as show_progress:
            threads = min(cpus, training.max_useful_threads(settings))
            training.train(folder, settings, threads, show_progress, should_stop)


@contextmanager
def _progress_bar() -> Iterator[Callable[[dict[str, float], float, bool], None]]:
    """Open a progress bar, and yield the function that training calls after each iteration."""
    from tqdm import tqdm

    from asmr.algorithms.eta import EtaEstimator
    from asmr.algorithms.run_folder import VALIDATION_COLUMN

    eta = EtaEstimator()
    validation = ""  # the latest one stays on show
    refresh_seconds = _TERMINAL_REFRESH_SECONDS if sys.stderr.isatty() else _LOG_REFRESH_SECONDS
    with tqdm(total=1, bar_format=_BAR_FORMAT, mininterval=refresh_seconds, miniters=0) as bar:

        def show_progress(row: dict[str, float], fraction_done: float, is_last: bool) -> None:
            nonlocal validation
            if not math.isnan(row[VALIDATION_COLUMN]):
                validation = f", validation {row[VALIDATION_COLUMN]:.3g}"
            time_left = tqdm.format_interval(eta.seconds_left(row["seconds"], fraction_done))
            episodes = f"{row['elements']:.0f} elements, error {row['error']:.2g}"
            bar.set_postfix_str(
                f"{time_left} left, iteration {row['iteration']}, {episodes}{validation}", refresh=False
            )
            bar.update(fraction_done - bar.n)

        yield show_progress
