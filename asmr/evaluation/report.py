"""The figures of an evaluation: the table `pareto.csv`, the contents of `summary.json`, and the printed text."""

import csv
import io
from pathlib import Path
from typing import Any

import numpy as np

from asmr.envs.errors import METRICS
from asmr.envs.tasks.names import task_label
from asmr.evaluation.curves import COLUMNS, SQUARED_ERROR, TINY, Curve, error_ratio
from asmr.files import write_text

VERSION = 1  # of the summary's layout
_FORMULA_PREFIXES = tuple("=+-@\t\r")  # a spreadsheet would run a cell that starts with one of these


def write_table(path: Path, curves: list[Curve]) -> None:
    """Write a CSV file with a row for each point of each curve."""
    text = io.StringIO()
    writer = csv.writer(text, lineterminator="\n")
    writer.writerow(["method", "seed", "parameter", *COLUMNS])
    for curve in curves:
        name = "'" + curve.method if curve.method.startswith(_FORMULA_PREFIXES) else curve.method
        for parameter, point in zip(curve.parameters, curve.points):
            numbers = [f"{value:.6g}" for value in (parameter, *point)]
            writer.writerow([name, curve.seed, *numbers])
    write_text(path, text.getvalue())


def summarise(curves: list[Curve], counts: np.ndarray) -> dict[str, Any]:
    """Compare each policy's curve with each baseline's, at the element counts.

    Returns:
        The summary. Its "runs" have the ratios of each method and seed. The headline is
        `summary["error_ratios"][method][baseline]`: the ratio of the squared errors, as a geometric mean over seeds.
    """
    baselines = {curve.method: curve for curve in curves if curve.is_baseline}
    runs = [_summarise_run(curve, baselines, counts) for curve in curves if not curve.is_baseline]
    ratios = {}
    for method in dict.fromkeys(run["method"] for run in runs):
        seeds = [run[SQUARED_ERROR] for run in runs if run["method"] == method]
        ratios[method] = {name: _geometric_mean([seed[name]["ratio"] for seed in seeds]) for name in baselines}
    return {"version": VERSION, "counts": counts.tolist(), "error_ratios": ratios, "runs": runs}


def _summarise_run(curve: Curve, baselines: dict[str, Curve], counts: np.ndarray) -> dict[str, Any]:
    run: dict[str, Any] = {
        "method": curve.method,
        "seed": curve.seed,
        "elements": [curve.elements.min(), curve.elements.max()],
    }
    for metric in METRICS:
        run[metric] = {name: error_ratio(curve, baseline, counts, metric) for name, baseline in baselines.items()}
    if "uniform" in baselines:  # this gives a figure even to a method that covers none of the counts
        uniform_errors = baselines["uniform"].errors_at(curve.elements)
        run["uniform_at_own_counts"] = _geometric_mean(curve.column(SQUARED_ERROR) / uniform_errors)
    return run


def describe(summary: dict[str, Any]) -> str:
    """Format the ratios of the squared errors, as `asmr evaluate` prints them."""
    lines = [
        f"{task_label(summary['task'])}, {summary['problems']} problems: error ratios at {summary['counts']} elements"
    ]
    for run in summary["runs"]:
        fewest, most = run["elements"]
        lines.append(f"  {run['method']}, seed {run['seed']}, {fewest:.0f} to {most:.0f} elements")
        for baseline in run[SQUARED_ERROR]:
            lines.append(f"    against {baseline:<19}{_describe_ratio(run, baseline)}")
    return "\n".join(lines)


def _describe_ratio(run: dict[str, Any], baseline: str) -> str:
    result = run[SQUARED_ERROR][baseline]
    if result["ratio"] is None:
        if baseline == "uniform" and run["uniform_at_own_counts"] is not None:
            return f"out of reach; at its own counts {run['uniform_at_own_counts']:.3g}"
        return "out of reach"
    low, high = result["interval"]
    text = f"{result['ratio']:.3g}  [{low:.3g}, {high:.3g}]"
    if result["out_of_reach"]:
        text += f"  (out of reach: {result['out_of_reach']})"
    return text


def _geometric_mean(values: Any) -> float | None:
    """Return the geometric mean of the values that are not None or NaN, or None if there are no such values."""
    logs = np.log(np.array(values, dtype=float) + TINY)
    return float(np.exp(np.nanmean(logs))) if np.isfinite(logs).any() else None
