"""How the `paper` preset learns on Poisson, against the oracle."""

from collections import defaultdict
from pathlib import Path

import numpy as np
from matplotlib.figure import Figure

from asmr.envs.errors import METRICS
from asmr.envs.tasks import get_task
from asmr.evaluation.curves import Curve, error_ratio
from asmr.evaluation.entrants import Field
from asmr.evaluation.measure import measure
from asmr.refine.drawing import save_figure
from asmr.refine.policy import Policy

_PROBLEMS = 30
_PENALTIES = 6
_THRESHOLDS = 10
_COUNTS_IN_SPAN = 50


def learning_curves(folder: Path, sources: list[Path]) -> dict:
    """Each policy's errors over the oracle's. The files are named RUN-ITERATION, and each run makes one curve."""
    if not sources:
        return {"skipped": "name the policy files with --policies"}
    task = get_task("poisson")
    field = Field(task, _PENALTIES)
    entrants = [field.policy(source.stem, Policy.load(source)) for source in sources]
    *curves, oracle = measure(task.name, [*entrants, Field(task, _THRESHOLDS).heuristic("oracle")], _PROBLEMS)
    results = {curve.method: _over_its_span(curve, oracle) for curve in curves}
    plot(folder / "paper.png", results)
    return results


def _over_its_span(curve: Curve, oracle: Curve) -> dict:
    """Early policies reach few of the error ratio's counts, so all counts serve that both curves reach."""
    elements = curve.points[:, 0]
    counts = np.geomspace(elements.min(), elements.max(), _COUNTS_IN_SPAN)
    ratios = {metric: error_ratio(curve, oracle, counts, metric)["ratio"] for metric in METRICS}
    return ratios | {"elements": [counts[0], counts[-1]]}


def plot(path: Path, results: dict[str, dict]) -> None:
    runs: dict[str, dict[int, dict]] = defaultdict(dict)
    for name, ratios in results.items():
        run, _, iteration = name.rpartition("-")
        runs[run][int(iteration)] = ratios
    figure = Figure(figsize=(12, 3.8), layout="constrained")
    panels = figure.subplots(ncols=len(METRICS), sharey=True)
    for axes, metric in zip(panels, METRICS):
        for run, stages in runs.items():
            iterations = sorted(stages)
            axes.loglog(iterations, [stages[iteration][metric] for iteration in iterations], "o-", label=run)
        axes.axhline(1, color="k", lw=0.8)
        axes.set(xlabel="iterations", title=metric.replace("_", " "))
    panels[0].set_ylabel("over the oracle's, at equal counts")
    panels[0].legend()
    save_figure(figure, path)
