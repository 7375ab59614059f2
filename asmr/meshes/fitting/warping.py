"""Moves vertices onto a level set that passes close to them, as in isosurface stuffing (Labelle and Shewchuk, 2007).

Cutting there would leave slivers, which fold when they are curved. The move is a part of the geometry map, so the
straight mesh stays a refinement of the input mesh.
"""

from dataclasses import replace

import numpy as np

from asmr.meshes import lagrange
from asmr.meshes.fitting.band import Band
from asmr.meshes.geometry import curving
from asmr.meshes.mesh import Mesh, find_rows
from asmr.meshes.remesh.boundary_model import EDGES, FACETS, BoundaryModel
from asmr.meshes.simplices import SimplexPoints, cells_around, edges_of

_MAX_MOVE = 0.3  # of the edge along which a vertex moves
_MIN_VOLUME_KEPT = 0.3  # by each cell


def warped(band: Band, fractions: np.ndarray, model: BoundaryModel, degree: int) -> tuple[Mesh, np.ndarray]:
    """Move vertices along cut edges to their crossings, where that is near and leaves the part's shape as it is.

    Args:
        band: Has the mesh and the cut edges.
        fractions: Where the level set crosses each of those.
        model: The mesh's boundary model.
        degree: Of the geometry map, if the mesh has one.

    Returns:
        The new mesh, and the numbers of the points that moved.
    """
    mesh, edges = band.mesh, band.cut_edges
    points = np.where(fractions < 0.5, edges[:, 0], edges[:, 1])
    moves = np.minimum(fractions, 1 - fractions)
    rows = np.flatnonzero((moves < _MAX_MOVE) & _may_slide(mesh, model, points, edges))
    if not len(rows):
        return mesh, np.empty(0, int)
    rows = rows[np.argsort(moves[rows])]
    rows = rows[np.unique(points[rows], return_index=True)[1]]  # each point takes its shortest move

    targets = SimplexPoints(mesh, edges[rows]).at(np.column_stack([1 - fractions, fractions])[rows, None])[:, 0]
    displacements, move_of_point = np.zeros_like(mesh.points), np.zeros(len(mesh.points))
    displacements[points[rows]] = targets - mesh.points[points[rows]]
    move_of_point[points[rows]] = moves[rows]
    while len(spoilt := _points_that_spoil_cells(band, displacements, move_of_point, degree)):
        displacements[spoilt] = move_of_point[spoilt] = 0

    moved = np.flatnonzero(move_of_point)
    cells = cells_around(mesh.cells, moved, 1)
    mapped = curving.with_cell_offsets(mesh, cells, _offsets(mesh, cells, displacements, degree), degree)
    return replace(mapped, points=mesh.points + displacements), moved


def _may_slide(mesh: Mesh, model: BoundaryModel, points: np.ndarray, edges: np.ndarray) -> np.ndarray:
    """Tell whether each point can move along its edge and stay on the flat faces and straight lines that it is on."""
    may_slide = ~np.isin(points, model.corners)
    for level in (FACETS, EDGES):
        entities = model.levels[level]
        entity_edges = edges_of(entities.simplices)
        may_slide &= ~np.isin(points, entities.simplices) | (find_rows(entity_edges, edges) >= 0)
        may_slide &= ~np.isin(points, entities.simplices[entities.is_curved[entities.ids]])
    return may_slide


def _offsets(mesh: Mesh, cells: np.ndarray, displacements: np.ndarray, degree: int) -> np.ndarray:
    return lagrange.points(mesh.dim, degree) @ displacements[mesh.cells[cells]]


def _points_that_spoil_cells(band: Band, displacements: np.ndarray, moves: np.ndarray, degree: int) -> np.ndarray:
    """Return the point that moves most, of each simplex that would be flattened or lie wholly on the level set."""
    mesh = band.mesh
    cells = cells_around(mesh.cells, np.flatnonzero(moves), 1)
    if not len(cells):
        return cells
    is_flattened = replace(mesh, points=mesh.points + displacements).volumes < _MIN_VOLUME_KEPT * mesh.volumes
    is_spoilt = is_flattened[cells]
    if mesh.geometry_map is not None:
        offsets = _offsets(mesh, cells, displacements, degree)
        is_spoilt |= curving.would_invert(mesh, cells, offsets, degree, curving.MIN_JACOBIAN_RATIO)

    is_on_level_set = (band.signs == 0) | (moves > 0)
    culprits = []
    for simplices in (mesh.cells[cells[is_spoilt]], band.vertices[is_on_level_set[band.vertices].all(axis=1)]):
        culprits.append(simplices[np.arange(len(simplices)), moves[simplices].argmax(axis=1)])
    points = np.concatenate(culprits)
    return points[moves[points] > 0]
