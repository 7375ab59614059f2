"""Draw one mesh over the colours of its solution."""

from typing import Any, Protocol

import numpy as np
from matplotlib import colormaps, colors
from matplotlib.backends.backend_agg import FigureCanvasAgg
from matplotlib.collections import PolyCollection
from matplotlib.figure import Figure
from mpl_toolkits.mplot3d.art3d import Poly3DCollection

from asmr.meshes.mesh import Mesh

_COLOURS = "YlGnBu"
_MARKED_COLOUR = "tab:red"
_STRESS_QUANTILE = 0.97  # the top of the colour scale, all of which a singular corner would otherwise take
_PICTURE_INCHES, _PICTURE_DPI = 5, 120


class DrawableSolution(Protocol):
    """A mesh, with fields whose first rows are at its vertices."""

    @property
    def mesh(self) -> Mesh: ...

    @property
    def fields(self) -> dict[str, np.ndarray]: ...


def mesh_picture(solution: DrawableSolution) -> np.ndarray:
    """Return a picture of the mesh and its solution as RGB bytes, shape (height, width, 3)."""
    figure = Figure(figsize=(_PICTURE_INCHES, _PICTURE_INCHES), dpi=_PICTURE_DPI, layout="constrained")
    axes = figure.add_subplot(projection="3d" if solution.mesh.dim == 3 else None)
    draw_solution(axes, solution)
    axes.set_title(f"{len(solution.mesh):,} elements")
    canvas = FigureCanvasAgg(figure)
    canvas.draw()
    return np.array(canvas.buffer_rgba())[:, :, :3].copy()


def draw_solution(axes: Any, solution: DrawableSolution, marked: np.ndarray | None = None, cut: bool = False) -> None:
    """Draw a mesh over the colours of its solution.

    Args:
        axes: Matplotlib's axes, with a 3D projection for a 3D mesh.
        solution: The mesh and its fields. Von Mises stress is shown if there is one, or else the first field.
        marked: Which cells to tint red, shape (n_cells,).
        cut: In 3D, whether to cut the mesh open at the solution's peak. Otherwise its surface is shown.
    """
    mesh = solution.mesh
    values = _vertex_values(solution)
    top = np.quantile(values, _STRESS_QUANTILE if "von_mises" in solution.fields else 1)
    norm = colors.Normalize(values.min(), top)
    if marked is None:
        marked = np.zeros(len(mesh), bool)
    axes.set_axis_off()
    if mesh.dim == 2:
        _draw_triangles(axes, mesh, values, norm, marked)
    else:
        is_drawn = _cells_behind_peak(mesh, values) if cut else np.ones(len(mesh), bool)
        _draw_tetrahedra(axes, mesh, values, norm, marked, is_drawn)


def _vertex_values(solution: DrawableSolution) -> np.ndarray:
    """Return the shown field, or its length if it is a vector, shape (n_vertices,)."""
    fields, n_vertices = solution.fields, len(solution.mesh.points)
    if not fields:
        return np.zeros(n_vertices)
    name = "von_mises" if "von_mises" in fields else next(iter(fields))
    values = fields[name][:n_vertices]  # the vertices come first among the nodes
    return values if values.ndim == 1 else np.linalg.norm(values, axis=1)


def _edge_width(mesh: Mesh) -> float:
    """Return a line width that shrinks with the cells, so that a fine mesh does not turn black."""
    return float(np.clip(12 / np.sqrt(len(mesh)), 0.05, 0.5))


def _draw_triangles(axes: Any, mesh: Mesh, values: np.ndarray, norm: colors.Normalize, marked: np.ndarray) -> None:
    x, y = mesh.points.T
    axes.tripcolor(x, y, mesh.cells, values, shading="gouraud", cmap=_COLOURS, norm=norm, alpha=0.8)
    axes.add_collection(PolyCollection(mesh.points[mesh.cells[marked]], facecolor=_MARKED_COLOUR, alpha=0.45))
    axes.triplot(x, y, mesh.cells, color="k", lw=_edge_width(mesh))
    axes.set_aspect("equal")


def _cells_behind_peak(mesh: Mesh, values: np.ndarray) -> np.ndarray:
    """Tell which cells remain after a cut across the y axis, through the cell with the largest values."""
    peak_cell = np.abs(values[mesh.cells]).sum(axis=1).argmax()
    return mesh.centroids[:, 1] >= mesh.centroids[peak_cell, 1]


def _draw_tetrahedra(
    axes: Any, mesh: Mesh, values: np.ndarray, norm: colors.Normalize, marked: np.ndarray, is_drawn: np.ndarray
) -> None:
    """Draw the surface of the cells that `is_drawn` selects."""
    has_no_drawn_neighbour = (mesh.neighbours < 0) | ~is_drawn[mesh.neighbours]
    cells, local_facets = np.nonzero(is_drawn[:, None] & has_no_drawn_neighbour)
    facets = mesh.facet_points(cells, local_facets)
    facet_colours = colormaps[_COLOURS](norm(values[facets].mean(axis=1)))
    is_tinted = marked[cells]
    facet_colours[is_tinted] = (facet_colours[is_tinted] + colors.to_rgba(_MARKED_COLOUR)) / 2
    axes.add_collection3d(
        Poly3DCollection(mesh.points[facets], facecolors=facet_colours, edgecolors="k", linewidths=_edge_width(mesh))
    )
    axes.auto_scale_xyz(*mesh.points.T)
    axes.set_box_aspect(np.ptp(mesh.points, axis=0), zoom=1.1)
    axes.view_init(35, -70)
