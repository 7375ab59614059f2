"""Train a grid of settings and seeds in parallel with Ray Tune."""

import argparse
import sys
from pathlib import Path
from typing import TYPE_CHECKING, Any

from asmr import user_warnings
from asmr.cli import common
from asmr.cli.signals import stop_requests
from asmr.errors import InputError

if TYPE_CHECKING:
    from asmr.algorithms.sweep_file import SweepPlan

_PACKAGED_SWEEPS = Path(__file__).parents[1] / "tune_configs"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "config", metavar="CONFIG.yaml", help="a sweep file, or the name of one in the package, such as smoke"
    )
    parser.add_argument("-o", "--output", metavar="DIR", help="on storage that all nodes share")
    parser.add_argument(
        "--resume", action="store_true", help="run only what is not finished; starts the sweep if DIR is new"
    )
    parser.add_argument("--dry-run", action="store_true", help="check the file and list the trials")
    common.add_set_option(parser)
    common.add_cpus_option(parser)


def run(options: argparse.Namespace) -> int:
    from asmr.algorithms.run_folder import RunFolder
    from asmr.algorithms.sweep_file import SweepPlan
    from asmr.algorithms.sweep_warnings import likely_mistakes

    path = _find_sweep_file(options.config)
    sweep = SweepPlan.read(path, common.parse_assignments(options.set))
    for message in likely_mistakes(sweep):
        user_warnings.warn(message)
    _check_parts(sweep)
    if options.dry_run:
        _logger_callbacks(sweep, Path())  # only to check their arguments
        _list_trials(sweep)
        return 0

    if options.output is None or "://" in options.output:
        raise InputError("give -o a folder on a file system that all nodes share")
    folder = Path(options.output)
    callbacks = _logger_callbacks(sweep, folder)
    if options.resume and (folder / SweepPlan.FILE).exists():
        is_packaged = path.resolve().parent == _PACKAGED_SWEEPS.resolve()
        sweep = SweepPlan.stored_in(folder).continued_as(sweep, is_packaged)
    else:
        RunFolder(folder).check_free()
    was_stopped = _run_trials(sweep, folder, callbacks, options.cpus)
    return _report_outcome(sweep, folder, was_stopped)


def _find_sweep_file(name: str) -> Path:
    """Return the file of this name if there is one, and otherwise the packaged sweep of this name."""
    packaged = _PACKAGED_SWEEPS / f"{name}.yaml"
    return packaged if packaged.is_file() and not Path(name).is_file() else Path(name)


def _check_parts(sweep: "SweepPlan") -> None:
    """Check the user's tasks and parts, once for each combination of them."""
    from asmr.algorithms.checks import check_run

    checked = set()
    for trial in sweep.trials:
        settings = trial.settings
        parts = (settings.task, settings.method, *settings.plugins, str(settings.network_options), settings.width)
        if parts not in checked:
            checked.add(parts)
            try:
                check_run(settings)
            except InputError as error:
                raise InputError(f"trial {trial.name}: {error}") from None


def _list_trials(sweep: "SweepPlan") -> None:
    for trial in sweep.trials:
        print(trial.name, *(f"{key}={value}" for key, value in trial.random_settings.items()))
    print(f"{len(sweep.trials)} trials")


def _run_trials(sweep: "SweepPlan", folder: Path, callbacks: dict[str, Any], cpus: int | None) -> bool:
    """Run the unfinished trials, and print those that fail. Return whether the sweep was asked to stop."""
    from asmr.algorithms import loggers, machine, runtime
    from asmr.algorithms.cancelling import exit_if_cluster_cancelled
    from asmr.algorithms.run_folder import RunFolder
    from asmr.algorithms.sweep import run_sweep

    if any(trial.settings.gpus for trial in sweep.trials):
        machine.check_gpu(is_local=False)
    loggers.connect(callbacks)
    with (
        RunFolder(folder).claimed(),
        runtime.connect(cpus),
        stop_requests() as should_stop,
        exit_if_cluster_cancelled(should_stop, common.STOPPED),
    ):
        _check_resources(sweep)
        sweep.store_in(folder)
        failures = run_sweep(sweep, folder, should_stop, callbacks.values())
        was_stopped = should_stop()
    for name, error in failures.items():
        print(f"asmr: trial {name} failed: {error}", file=sys.stderr)
    return was_stopped


def _check_resources(sweep: "SweepPlan") -> None:
    """Check that the cluster has room for a trial, once for each different demand."""
    from asmr.algorithms import runtime
    from asmr.algorithms.sweep import trial_bundles

    all_settings = [trial.settings for trial in sweep.trials]
    by_demand = {(settings.runners, settings.learners, settings.gpus): settings for settings in all_settings}
    for settings in by_demand.values():
        runtime.check_resources(trial_bundles(sweep, settings))


def _report_outcome(sweep: "SweepPlan", folder: Path, was_stopped: bool) -> int:
    """Print how many trials are finished and what to do next. Return the exit status."""
    from asmr.algorithms import experiment
    from asmr.algorithms.sweep import unfinished_trials

    n_unfinished = len(unfinished_trials(sweep, folder))
    n_stopped_early = sum(experiment.is_stopped_early(folder / trial.name) for trial in sweep.trials)
    remark = f"; the scheduler stopped {n_stopped_early} early" if n_stopped_early else ""
    print(f"{len(sweep.trials) - n_unfinished} of {len(sweep.trials)} trials finished{remark}")
    if n_unfinished:
        print("go on with the same command and --resume")
        return common.STOPPED if was_stopped else 1
    plugins = [name for trial in sweep.trials for name in trial.settings.plugins_for_acting]
    print(common.evaluation_hint(folder, plugins))
    return 0


def _logger_callbacks(sweep: "SweepPlan", folder: Path) -> dict[str, Any]:
    """Build the Tune callbacks of the loggers that the sweep file turns on, by name."""
    if all(arguments is None for _, arguments in sweep.loggers):
        return {}  # so that a dry run need not import Ray
    from asmr.algorithms import loggers

    return loggers.build(sweep.loggers, folder)
