"""Compare policies with uniform refinement and the heuristics."""

import argparse
import contextlib
from pathlib import Path
from typing import TYPE_CHECKING

from asmr.cli import common
from asmr.errors import InputError

if TYPE_CHECKING:
    from asmr.algorithms.sweep_file import EvaluationPlan
    from asmr.evaluation.study import Candidate


def add_arguments(parser: argparse.ArgumentParser) -> None:
    parser.add_argument(
        "sources",
        type=Path,
        nargs="*",
        metavar="RUN",
        help="runs, checkpoints, policy files, sweeps or names of shipped policies (default: the shipped policy)",
    )
    parser.add_argument(
        "--task", dest="tasks", action="append", metavar="T", help="may be repeated (default: each policy's own)"
    )
    parser.add_argument("--adapt", action="store_true", help="take the shipped policy of `adapt`, not that of `refine`")
    parser.add_argument("--problems", type=int, metavar="N", help="default: 100, for Stokes 20")
    parser.add_argument("--points", type=int, metavar="N", help="settings of each resolution parameter (default: 10)")
    parser.add_argument(
        "--heuristics",
        type=lambda text: text.lower().split(","),
        metavar="A,B",
        help="default: uniform,oracle,max-oracle,zz,residual; for adapt uniform,splitting and its methods",
    )
    parser.add_argument(
        "--zz-uniform-steps", type=lambda text: text.split(","), metavar="K,L", help="before ZZ marks (default: 2)"
    )
    parser.add_argument("--validation", action="store_true", help="use the validation problems, as for tuning")
    common.add_import_option(parser)
    common.add_cpus_option(parser)
    parser.add_argument("-o", "--output", type=Path, required=True, metavar="DIR")


def run(options: argparse.Namespace) -> None:
    from asmr.algorithms import runtime
    from asmr.algorithms.sweep_file import folder_name
    from asmr.envs.tasks.names import task_label
    from asmr.evaluation import report, study
    from asmr.files import make_folder

    candidates, stored_plan = study.gather(options.sources, options.imports)
    plan = _plan_with_options(stored_plan, options)
    candidates_by_task = study.assign(candidates, plan.tasks, options.adapt, options.imports)
    if options.zz_uniform_steps is not None:
        _check_zz_marks(plan, candidates, options.adapt)
    make_folder(options.output)
    needs_ray = options.cpus != 1 or runtime.has_cluster()
    with runtime.connect(options.cpus) if needs_ray else contextlib.nullcontext():
        for task, task_candidates in candidates_by_task.items():
            folder = options.output if len(candidates_by_task) == 1 else options.output / folder_name(task_label(task))
            summary, _ = study.evaluate(
                task, task_candidates, plan, folder, "validation" if options.validation else "evaluation"
            )
            print(report.describe(summary))
            print("pictures:", *sorted(folder.glob("*.png")))
            print("figures: ", folder / "summary.json", folder / "pareto.csv", flush=True)


def _check_zz_marks(plan: "EvaluationPlan", candidates: "list[Candidate]", is_adapt: bool) -> None:
    """Refuse `--zz-uniform-steps` unless the Zienkiewicz-Zhu marker is among the rivals."""
    compares_sizes = is_adapt or any(candidate.policy.action_mode.command == "adapt" for candidate in candidates)
    if compares_sizes or "zz" not in plan.heuristics:
        raise InputError("--zz-uniform-steps needs a policy of `refine`, and zz among the --heuristics")


def _plan_with_options(plan: "EvaluationPlan", options: argparse.Namespace) -> "EvaluationPlan":
    """Override a plan by the options that were given. Each of its fields has an option of the same name."""
    settings = plan.model_dump()
    for name in type(plan).model_fields:
        if getattr(options, name) is not None:
            settings[name] = getattr(options, name)
    return type(plan).parse(settings)
