"""The `paper` preset against the paper's heuristics: on its seven tasks, and over a run on Poisson."""

from collections import defaultdict
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from asmr.adaptivity.drawing import save_figure
from asmr.adaptivity.policy import Policy
from asmr.algorithms.run_folder import RunFolder
from asmr.envs.errors import METRICS
from asmr.envs.tasks import get_task
from asmr.evaluation.curves import Curve, error_ratio
from asmr.evaluation.measure import measure
from asmr.evaluation.methods import MethodSet

_PROBLEMS = 30
_POINTS = 10  # as in `asmr evaluate`, which therefore gives the same figures
_KEPT_POLICIES = Path(__file__).parent / "paper-runs"
_HEURISTICS = ("uniform", "zz", "oracle", "max-oracle")
_EVALUATION_PROBLEMS = {"stokes": 20}  # the others have 100, as in `asmr evaluate`


def against_heuristics(paths: list[Path]) -> dict:
    """Measure each policy's errors over those of the best heuristic, by metric. By default, the kept policies."""
    policies_of_task = defaultdict(dict)
    for path in paths or sorted(_KEPT_POLICIES.glob("*.safetensors")):
        policy = Policy.load(path)
        policies_of_task[policy.file.config["task"]][path.stem] = policy
    results = {}
    for task, policies in policies_of_task.items():
        method_set = MethodSet(get_task(task), _POINTS)
        methods = [*map(method_set.policy, policies, policies.values()), *map(method_set.baseline, _HEURISTICS)]
        curves = measure(task, methods, _EVALUATION_PROBLEMS.get(task, 100))
        heuristics = dict(zip(_HEURISTICS, curves[len(policies) :], strict=True))
        for name, curve in zip(policies, curves):
            results[name] = {metric: _against_best(curve, heuristics, method_set.counts, metric) for metric in METRICS}
    return results


def _against_best(curve: Curve, heuristics: dict[str, Curve], counts: np.ndarray, metric: str) -> dict:
    ratios = {name: error_ratio(curve, heuristic, counts, metric) for name, heuristic in heuristics.items()}
    best = max(ratios, key=lambda name: ratios[name]["ratio"] or 0)
    return {"heuristic": best, **ratios[best]}


def learning_curves(folder: Path, runs: list[Path]) -> dict:
    """Measure the errors, over the oracle's, of every policy that the runs kept with `keep_policy_every`."""
    if not runs:
        return {"skipped": "name the runs with --policies"}
    task = get_task("poisson")
    method_set = MethodSet(task, _POINTS)
    kept = [(run.name, path) for run in runs for path in RunFolder(run).kept_policies()]
    policies = [method_set.policy(str(path), Policy.load(path)) for _, path in kept]
    baselines = [method_set.baseline("oracle"), method_set.baseline("max-oracle")]
    *curves, oracle, maximum_oracle = measure(task.name, [*policies, *baselines], _PROBLEMS)
    results: dict[str, dict[int, dict]] = defaultdict(dict)
    for (run, path), curve in zip(kept, curves, strict=True):
        results[run][int(path.stem)] = _ratios_to_oracle(curve, oracle, method_set.counts)
    plot(folder / "paper.png", results)
    return {"runs": results, "max-oracle": _ratios_to_oracle(maximum_oracle, oracle, method_set.counts)}


def _ratios_to_oracle(curve: Curve, oracle: Curve, counts: np.ndarray) -> dict:
    ratios = {metric: error_ratio(curve, oracle, counts, metric)["ratio"] for metric in METRICS}
    return ratios | {"most_elements": curve.points[:, 0].max()}


def plot(path: Path, runs: dict[str, dict[int, dict]]) -> None:
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    panels = figure.subplots(ncols=len(METRICS), sharey=True)
    for axes, metric in zip(panels, METRICS):
        for run, stages in runs.items():
            iterations = sorted(stages)
            axes.loglog(iterations, [stages[iteration][metric] for iteration in iterations], "o-", label=run)
        axes.axhline(1, color="k", lw=0.8)
        axes.set(xlabel="iterations", title=metric.replace("_", " "))
    panels[0].set_ylabel("error ratio against the oracle")
    panels[0].legend()
    save_figure(figure, path)
