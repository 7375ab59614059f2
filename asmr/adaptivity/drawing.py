"""Lay out and save the pictures of results and of evaluations."""

from pathlib import Path
from typing import Any

import numpy as np
from matplotlib.figure import Figure

from asmr.adaptivity.history import History
from asmr.errors import unknown
from asmr.files import atomic
from asmr.meshes.drawing import draw_solution

STEPS_PER_ROW = 4  # panels, in `draw_steps`
_PICTURE_FORMATS = ["png", "pdf", "svg", "jpg"]


def check_picture_path(path: Path) -> None:
    """Raise an `InputError` unless the suffix is that of a picture format."""
    if path.suffix.lower()[1:] not in _PICTURE_FORMATS:
        raise unknown("picture format", path.suffix, _PICTURE_FORMATS)


def save_figure(figure: Figure, path: Path) -> None:
    """Write the figure atomically, in the format that the suffix names."""
    check_picture_path(path)
    with atomic(path) as scratch:
        figure.savefig(scratch, dpi=110)


def panels(rows: int, columns: int, dim: int) -> tuple[Figure, np.ndarray]:
    """Make a figure for meshes of the dimension `dim`. Return it and its axes, shape (rows, columns)."""
    figure = Figure(figsize=(3.8 * columns, 3.9 * rows), layout="constrained")
    return figure, _add_axes_grid(figure, rows, columns, dim)


def _add_axes_grid(figure: Any, rows: int, columns: int, dim: int) -> np.ndarray:
    grid = figure.subplots(rows, columns, squeeze=False, subplot_kw={"projection": "3d"} if dim == 3 else {})
    for axes in grid.flat:
        axes.set_axis_off()
    return grid


def draw_steps(figure: Any, history: History, rows: int) -> None:
    """Fill rows of panels with evenly spaced steps, each with the cells that it marked. In 3D, each also gets a cut."""
    dim = history.last.mesh.dim
    cuts = [False, True] if dim == 3 else [False]
    max_steps = STEPS_PER_ROW * rows // len(cuts)
    shown_steps = np.unique(np.linspace(0, len(history.steps) - 1, max_steps).round().astype(int))
    views = [(index, cut) for index in shown_steps for cut in cuts]
    grid = _add_axes_grid(figure, rows, min(STEPS_PER_ROW, len(views)), dim)
    for (index, cut), axes in zip(views, grid.flat):
        solution = history.steps[index].solution
        marked = _marked_cells(history, index)
        draw_solution(axes, solution, marked, cut)
        title = f"step {index}: {len(solution.mesh):,} elements"
        if marked is not None:
            title += f", {marked.sum():,} marked"
        axes.set_title("cut" if cut else title, fontsize=11)


def _marked_cells(history: History, index: int) -> np.ndarray | None:
    """Tell which cells of a step were marked. Return None for the last step, and where the next mesh was made anew."""
    if index >= history.n_adaptations:
        return None
    adaptation = history.steps[index + 1].adaptation
    if adaptation is None or adaptation.scores is None:
        return None
    return adaptation.scores > 0
