"""A whole evaluation: `gather` the policies, `assign` them to tasks, and `evaluate` each task into a folder."""

import json
from collections import defaultdict
from collections.abc import Sequence
from dataclasses import dataclass, replace
from pathlib import Path
from typing import Any

from asmr import plugins, user_warnings
from asmr.adaptivity.policy import Policy
from asmr.algorithms.run_folder import RunFolder
from asmr.algorithms.sweep_file import HEURISTICS, EvaluationPlan, SweepPlan
from asmr.envs.tasks import canonical_task_name, get_task, with_mesher
from asmr.envs.tasks.names import TaskName, imported_tasks, task_label
from asmr.envs.tasks.task import Split, Task
from asmr.errors import InputError, unknown
from asmr.evaluation import plots, report, sizing
from asmr.evaluation.curves import Curve
from asmr.evaluation.measure import example_meshes, measure, time_reference
from asmr.evaluation.methods import MethodSet
from asmr.files import write_text
from asmr.meshes.geometry.polygons import Mesher
from asmr.models import checkpoints

_DEFAULT_PROBLEMS = 100
_DEFAULT_STOKES_PROBLEMS = 20  # their reference solutions take far longer


@dataclass(frozen=True)
class Candidate:
    """A policy to evaluate.

    Attributes:
        method: Its name in the results, which all seeds and resolutions of one method have in common.
        policy: The loaded policy.
        source: Its run, checkpoint or file, or None for a shipped policy.
    """

    method: str
    policy: Policy
    source: Path | None = None


def gather(sources: Sequence[Path], imports: plugins.Imports = None) -> tuple[list[Candidate], EvaluationPlan]:
    """Load the policies of runs, checkpoints, policy files and sweeps. They may use the modules in `imports`.

    Returns:
        The candidates, those of sweeps first; and the last sweep's evaluation plan, or else the default plan.
    """
    candidates: list[Candidate] = []
    single_runs = []
    plan = EvaluationPlan()
    for source in sources:
        if (source / SweepPlan.FILE).is_file():
            sweep = SweepPlan.stored_in(source)
            plan = sweep.evaluate
            if sweep.trials[0].settings.version <= 2:  # when Triangle meshed every domain
                tasks = [_with_mesher_as_one_name(name, "triangle") for name in plan.tasks]
                plan = plan.model_copy(update={"tasks": tasks})
            candidates += _sweep_candidates(sweep, source, imports)
        else:
            single_runs.append((source, Policy.load(source, imports)))
    is_only_policy = len(single_runs) == 1 and not candidates
    names = ["policy"] if is_only_policy else _method_names(single_runs)
    candidates += [Candidate(name, policy, source) for name, (source, policy) in zip(names, single_runs)]
    return candidates, plan


def _sweep_candidates(sweep: SweepPlan, folder: Path, imports: plugins.Imports) -> list[Candidate]:
    """Load the trials that have a checkpoint, and warn of those that have none or are unfinished."""
    trained = [trial for trial in sweep.trials if checkpoints.of_run(folder / trial.name)]
    if not trained:
        raise InputError(f"{folder}: no trial has a checkpoint yet")
    if n_untrained := len(sweep.trials) - len(trained):
        user_warnings.warn(f"{n_untrained} trials have no checkpoint yet and are left out")
    cut_short = [trial.name for trial in trained if not RunFolder(folder / trial.name).is_finished(trial.settings)]
    if cut_short:
        user_warnings.warn(
            f"{len(cut_short)} trials, such as {cut_short[0]}, stopped short of their length, "
            "and are scored as they are",
        )
    return [
        Candidate(trial.method, Policy.load(folder / trial.name, imports), folder / trial.name) for trial in trained
    ]


def _method_names(runs: list[tuple[Path, Policy]]) -> list[str]:
    """Name each run by its method if that method's runs differ only in seed and resolution, or else by its path."""
    configs = [policy.file.config for _, policy in runs]
    methods = [config["method"] + ("-dqn" if config["backbone"] == "dqn" else "") for config in configs]
    names = []
    for method, (source, _) in zip(methods, runs):
        method_configs = [config for config, other in zip(configs, methods) if other == method]
        names.append(method if _differ_only_in_seed_and_resolution(method_configs) else str(source))
    return names


def _differ_only_in_seed_and_resolution(configs: list[dict[str, Any]]) -> bool:
    differing_keys = {key for config in configs for key in config if config[key] != configs[0].get(key)}
    are_distinct = len({(config["seed"], config["resolution"]) for config in configs}) == len(configs)
    return are_distinct and differing_keys <= {"seed", "resolution"}


def assign(
    candidates: list[Candidate], tasks: Sequence[str], is_adapt: bool = False, imports: plugins.Imports = None
) -> dict[TaskName, list[Candidate]]:
    """Decide which policies are evaluated on which task.

    Args:
        candidates: The policies. With none, each task gets its shipped policy.
        tasks: Each of these gets all the policies that fit it. With none, each policy gets the task of its training.
        is_adapt: Whether the policies must be those of `adapt`. Otherwise the first candidate decides.
        imports: The modules from which a policy's own task may be imported.

    Returns:
        The candidates, by the name of the task.
    """
    if not candidates and not tasks:
        raise InputError("name a run, a checkpoint or a policy, or give --task to evaluate the shipped policy")
    for candidate in candidates:
        candidate.policy.check_serves("adapt" if is_adapt else candidates[0].policy.action_mode.command)
    assigned: dict[TaskName, list[Candidate]] = defaultdict(list)
    if not tasks:
        for candidate in candidates:
            assigned[_training_task(candidate, imports)].append(candidate)
    for name in tasks:
        task = get_task(_as_in_training(name, candidates))
        if candidates:
            assigned[task.name] = _named_by_training_task(_fitting_candidates(candidates, task))
        else:
            assigned[task.name].append(_shipped_candidate(task, is_adapt))
    return assigned


def _training_task(candidate: Candidate, imports: plugins.Imports) -> TaskName:
    """A run's own settings may name a module to import, as they do on resuming. A policy file may not."""
    name = candidate.policy.settings.task
    run = RunFolder(candidate.source) if candidate.source else None
    if not (run and run.config_file.is_file() and run.read_settings().task == name):
        plugins.check_allowed(imported_tasks(name), imports, f"{candidate.source} was trained on the task")
    name = candidate.policy.settings.task_name
    task = get_task(name)  # refuses one that is gone
    return task.name if isinstance(name, str) else name


def _as_in_training(name: str, candidates: list[Candidate]) -> str:
    """Return a task's name with the mesher of the candidates that were trained on it, if they all had the same."""
    task = canonical_task_name(name)
    meshers = {candidate.policy.settings.mesher for candidate in candidates if candidate.policy.settings.task == task}
    return _with_mesher_as_one_name(name, meshers.pop()) if len(meshers) == 1 else name


def _with_mesher_as_one_name(name: str, mesher: Mesher | None) -> str:
    """A folder or a pattern keeps its name, where `with_mesher` lists its files."""
    task = canonical_task_name(name)
    return name if with_mesher(task, mesher) == task else f"{name}@{mesher}"


def _shipped_candidate(task: Task, is_adapt: bool) -> Candidate:
    problem = task.problem("validation", 0)
    return Candidate("policy", Policy.shipped_for_sizes(problem.mesh.dim) if is_adapt else Policy.shipped(problem))


def _fitting_candidates(candidates: list[Candidate], task: Task) -> list[Candidate]:
    problem = task.problem("validation", 0)
    fitting = [candidate for candidate in candidates if candidate.policy.fits(problem)]
    if not fitting:
        candidates[0].policy.check_fits(problem)  # raises, with the reason
    return fitting


def _named_by_training_task(candidates: list[Candidate]) -> list[Candidate]:
    """Add the training task to the name of a method that has several, or its policies would join into one curve."""
    training_tasks = defaultdict(set)
    for candidate in candidates:
        training_tasks[candidate.method].add(candidate.policy.settings.task)
    return [
        replace(candidate, method=f"{candidate.method} from {task_label(candidate.policy.settings.task)}")
        if len(training_tasks[candidate.method]) > 1
        else candidate
        for candidate in candidates
    ]


def evaluate(
    task_name: TaskName, candidates: list[Candidate], plan: EvaluationPlan, folder: Path, split: Split = "evaluation"
) -> tuple[dict[str, Any], list[Curve]]:
    """Compare the candidates with the baselines on one task, and write the table, the summary and the pictures.

    Returns:
        The contents of `summary.json`, and the curves of the candidates and the baselines.
    """
    n_problems = plan.problems or _default_problem_count(get_task(task_name))
    is_adapt = candidates[0].policy.action_mode.command == "adapt"
    compare = _compare_sizers if is_adapt else _compare_markers
    curves, comparison = compare(task_name, candidates, plan, n_problems, split, folder)
    summary = {"task": task_name, "split": split, "problems": n_problems} | comparison
    report.write_table(folder / "pareto.csv", curves)
    write_text(folder / "summary.json", json.dumps(summary, indent=1) + "\n")
    plots.plot_pareto(
        folder / "pareto.png", curves, f"{task_label(task_name)}: interquartile means over {n_problems} problems"
    )
    if logs := _training_logs(candidates):
        plots.plot_learning(folder / "learning.png", logs)
    return summary, curves


def _default_problem_count(task: Task) -> int:
    is_stokes = task.problem("validation", 0).equation.name == "stokes"
    return _DEFAULT_STOKES_PROBLEMS if is_stokes else _DEFAULT_PROBLEMS


def _training_logs(candidates: list[Candidate]) -> dict[str, list[list[dict[str, str]]]]:
    """Return, for each method, the progress rows of each of its runs."""
    logs = defaultdict(list)
    for candidate in candidates:
        if candidate.source and (rows := RunFolder(candidate.source).progress()):
            logs[candidate.method].append(rows)
    return logs


def _compare_markers(
    task_name: TaskName, candidates: list[Candidate], plan: EvaluationPlan, n_problems: int, split: Split, folder: Path
) -> tuple[list[Curve], dict[str, Any]]:
    """Measure and draw the policies and baselines of `refine`. Return the curves and their summary."""
    method_set = MethodSet(get_task(task_name), plan.points)
    methods = [method_set.policy(candidate.method, candidate.policy) for candidate in candidates]
    for name in plan.heuristics:
        if name not in HEURISTICS:
            raise unknown("baseline of refine", name, HEURISTICS)
        if name == "zz":
            methods += [method_set.baseline(name, uniform_steps) for uniform_steps in plan.zz_uniform_steps]
        else:
            methods.append(method_set.baseline(name))
    curves = measure(task_name, methods, n_problems, split)
    plots.plot_refined_meshes(folder / "meshes.png", method_set.task, methods[0])
    plots.plot_methods(folder / "methods.png", example_meshes(task_name, methods, curves, method_set.counts[1]))
    plots.plot_runtime(folder / "runtime.png", curves, task_label(task_name), time_reference(task_name))
    return curves, report.summarise(curves, method_set.counts)


def _compare_sizers(
    task_name: TaskName, candidates: list[Candidate], plan: EvaluationPlan, n_problems: int, split: Split, folder: Path
) -> tuple[list[Curve], dict[str, Any]]:
    """Measure and draw the policies and baselines of `adapt`. Return the curves and their summary."""
    method_set = sizing.SizingMethodSet(task_name, plan.points)
    methods = [method_set.policy(candidate.method, candidate.policy) for candidate in candidates]
    has_default_baselines = plan.heuristics == HEURISTICS  # a plan's default names those of `refine`
    baseline_names = sizing.BASELINES if has_default_baselines else plan.heuristics
    methods += [method_set.baseline(name) for name in baseline_names]
    curves = measure(task_name, methods, n_problems, split, sizing.measure_problem)
    plots.plot_adapted_meshes(folder / "meshes.png", method_set.task, methods[0])
    plots.plot_runtime(folder / "runtime.png", curves, task_label(task_name))
    return curves, report.summarise(curves, method_set.counts) | {"rivals": method_set.tuned}
