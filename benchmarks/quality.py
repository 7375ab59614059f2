"""Error ratios of the shipped policies."""

import warnings
from pathlib import Path

import yaml
from matplotlib.figure import Figure
from speed import TASKS
from support.gallery import last_solution

import asmr
from asmr.adaptivity import drawing
from asmr.algorithms.sweep_file import EvaluationPlan, folder_name
from asmr.envs.tasks import get_task
from asmr.evaluation import plots, study
from asmr.evaluation.curves import COUNTS, Curve
from asmr.meshes.drawing import draw_solution

_OTHER_TASKS = {
    "poisson-on-rhomboids": 20,
    "poisson-on-square": 20,
    "spiral-3": 8,
    "spiral-5": 8,
    "spiral-9": 4,
    **{f"{equation}-{level}-material": 12 for equation in ("heat", "elasticity") for level in ("small", "large")},
}


def _ratios(task: str, folder: Path, **plan: object) -> tuple[dict, list[Curve]]:
    """Evaluate the shipped policy on a task. Return the ratios of its squared error, and the curves."""
    ((name, candidates),) = study.assign([], [task]).items()
    summary, curves = study.evaluate(
        name, candidates, EvaluationPlan.parse(plan), folder / folder_name(Path(task).stem)
    )
    return {"problems": summary["problems"], "counts": summary["counts"]} | summary["runs"][0]["squared_error"], curves


def paper_tasks(folder: Path) -> dict:
    """Evaluate on the paper's tasks, and draw the Pareto curves."""
    with asmr.connect():
        measured = {task: _ratios(task, folder, points=6) for task in TASKS}
    plot_tasks(folder / "pareto.png", {task: curves for task, (_, curves) in measured.items()})
    return {task: ratios for task, (ratios, _) in measured.items()}


def plot_tasks(path: Path, curves: dict[str, list[Curve]]) -> None:
    """Save a Pareto chart for each of up to seven tasks, with one legend."""
    figure = Figure(figsize=(16, 8), layout="constrained")
    *panels, spare = figure.subplots(2, 4).flat
    for task, axes in zip(curves, panels):
        plots.draw_pareto(axes, curves[task])
        axes.set(title=task, xlim=(200, 8000), ylabel="normalised squared error")
        axes.set_xticks(COUNTS, map(str, COUNTS))
        axes.set_xticks([], minor=True)
    spare.set_axis_off()
    lines = {label: line for axes in panels for line, label in zip(*axes.get_legend_handles_labels())}
    spare.legend(lines.values(), lines, loc="center")
    drawing.save_figure(figure, path)


def picture(folder: Path) -> dict:
    """Draw a refined mesh of each of the paper's tasks."""
    figure, grid = drawing.panels(2, 4, 2)
    grid[-1, -1].remove(), grid[-1, -2].remove()
    for task, axes in zip(TASKS, [*grid.flat[:6], figure.add_subplot(2, 2, 4, projection="3d")]):
        result = asmr.refine(get_task(task).problem("evaluation", 0), elements=4000 if task == "poisson3d" else 2000)
        draw_solution(axes, last_solution(result))
        axes.set_title(f"{task}: {result.elements:,} elements")
    drawing.save_figure(figure, folder / "tasks.png")
    return {"picture": "tasks.png"}


def other_tasks(folder: Path) -> dict:
    """Evaluate on domains and materials that the policies were not trained on."""
    plan = {"points": 5, "heuristics": ["uniform", "residual"]}
    with asmr.connect():
        return {task: _ratios(task, folder, problems=count, **plan)[0] for task, count in _OTHER_TASKS.items()}


def own_meshes(folder: Path, meshes: Path | None) -> dict:
    """Evaluate on each 2D mesh in a folder, for Poisson's equation with a random peak in the load and u = 0 around."""
    results = {}
    with asmr.connect(), warnings.catch_warnings(action="ignore"):
        for path in sorted(meshes.iterdir()) if meshes else []:
            try:
                points = asmr.read_mesh(path).points
            except asmr.InputError:
                continue
            if points.shape[1] == 2:
                (left, bottom), (right, top) = points.min(axis=0).tolist(), points.max(axis=0).tolist()
                problem = {
                    "equation": "poisson",
                    "mesh": str(path.absolute()),
                    "parameters": {"a": [left, right], "b": [bottom, top]},
                    "load": f"1 + 100*exp(-((x - a)**2 + (y - b)**2)/{(right - left) * (top - bottom) / 500})",
                    "boundaries": [{"value": 0}],
                }
                file = folder.absolute() / f"{path.stem}.yaml"
                file.write_text(yaml.safe_dump(problem))
                results[path.name] = _ratios(
                    str(file), folder, problems=8, points=5, heuristics=["uniform", "residual"]
                )[0]
    return results
