"""Train a grid of settings and seeds in parallel with Ray Tune."""

import argparse
import sys
import warnings
from pathlib import Path
from typing import TYPE_CHECKING, Any

from asmr.cli import common
from asmr.errors import InputError

if TYPE_CHECKING:
    from asmr.algorithms.sweep_file import Sweep

_PACKAGED = Path(__file__).parents[1] / "tune_configs"


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "config", metavar="CONFIG.yaml", help="a sweep file, or the name of one in the package, such as smoke"
    )
    parser.add_argument("-o", "--output", metavar="DIR", help="on storage that all nodes share")
    parser.add_argument(
        "--resume", action="store_true", help="run only what is not finished; starts the sweep if DIR is new"
    )
    parser.add_argument("--dry-run", action="store_true", help="check the file and list the trials")
    common.add_set(parser)
    common.add_cpus(parser)


def run(options: argparse.Namespace) -> int:
    from asmr.algorithms.run_folder import RunFolder
    from asmr.algorithms.sweep_doubts import doubts
    from asmr.algorithms.sweep_file import Sweep

    packaged = _PACKAGED / f"{options.config}.yaml"
    path = packaged if packaged.is_file() and not Path(options.config).is_file() else Path(options.config)
    sweep = Sweep.read(path, common.parse_assignments(options.set))
    for doubt in doubts(sweep):
        warnings.warn(doubt, stacklevel=1)
    if options.dry_run:
        _loggers(sweep, Path())
        for trial in sweep.trials:
            print(trial.name, *(f"{key}={value}" for key, value in trial.drawn.items()))
        print(f"{len(sweep.trials)} trials")
        return 0
    if options.output is None or "://" in options.output:
        raise InputError("give -o a folder on a file system that all nodes share")
    folder = Path(options.output)
    callbacks = _loggers(sweep, folder)
    if options.resume and (folder / Sweep.FILE).exists():
        sweep = Sweep.stored_in(folder).continued_as(sweep, path.resolve().parent == _PACKAGED.resolve())
    else:
        RunFolder(folder).check_free()

    from asmr.algorithms import experiment, loggers, machine, runtime
    from asmr.algorithms.cancelling import leaving_with_the_cluster
    from asmr.algorithms.sweep import bundles, run_sweep, unfinished

    if any(trial.settings.gpus for trial in sweep.trials):
        machine.check_gpu(is_local=False)
    loggers.connect(callbacks)
    with (
        RunFolder(folder).claimed(),
        runtime.connect(options.cpus),
        common.stop_requests() as should_stop,
        leaving_with_the_cluster(should_stop, common.STOPPED),
    ):
        for trial in {(t.settings.runners, t.settings.learners, t.settings.gpus): t for t in sweep.trials}.values():
            runtime.check_resources(bundles(sweep, trial.settings))
        sweep.store_in(folder)
        failures = run_sweep(sweep, folder, should_stop, callbacks.values())
        stopped = should_stop()
    for name, error in failures.items():
        print(f"asmr: trial {name} failed: {error}", file=sys.stderr)
    left = len(unfinished(sweep, folder))
    early = sum(experiment.is_stopped_early(folder / trial.name) for trial in sweep.trials)
    remark = f"; the scheduler stopped {early} early" if early else ""
    print(f"{len(sweep.trials) - left} of {len(sweep.trials)} trials finished{remark}")
    if left:
        print("go on with the same command and --resume")
        return common.STOPPED if stopped else 1
    print(common.evaluation_hint(folder))
    return 0


def _loggers(sweep: "Sweep", folder: Path) -> dict[str, Any]:
    if all(arguments is None for _, arguments in sweep.loggers):
        return {}  # so that a dry run need not import Ray
    from asmr.algorithms import loggers

    return loggers.build(sweep.loggers, folder)
