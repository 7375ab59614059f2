"""Curves the edges and faces of a cut mesh onto the level set, by Newton's method at their Lagrange nodes."""

import numpy as np

from asmr import user_warnings
from asmr.meshes.fitting.level_set import LevelSet
from asmr.meshes.geometry import curving
from asmr.meshes.geometry.curving import NodeOffsets
from asmr.meshes.mesh import Mesh, find_rows
from asmr.meshes.remesh.boundary_model import EDGES, FACETS, BoundaryModel
from asmr.meshes.remesh.projection import Projector
from asmr.meshes.simplices import SimplexPoints, edges_of, facet_normals

_NEWTON_STEPS = 8
_MAX_OFFSET = 0.25  # of an edge's length; a node that would move further has found another part of the level set


class Bender:
    """Curves simplices of one mesh onto one level set. The faces and lines of the boundary model keep their shape.

    Args:
        mesh: A mesh that is cut along the level set.
        model: Its boundary model, which does not have the cut.
        level_set: The level set.
        degree: Of the new geometry map.
    """

    def __init__(self, mesh: Mesh, model: BoundaryModel, level_set: LevelSet, degree: int) -> None:
        self._mesh = mesh
        self._model = model
        self._level_set = level_set
        self._degree = degree
        self._surfaces = model.levels[FACETS]
        self._surface_edges = edges_of(self._surfaces.simplices)
        self._projector = Projector(self._surfaces)

    def bent(self, simplices: np.ndarray) -> Mesh:
        """Curve edges or triangles whose vertices are on the level set. Those that would fold a cell stay put."""
        edges = np.unique(np.sort(edges_of(simplices), axis=1), axis=0)
        ridges = self._model.levels[EDGES].simplices
        offsets = [self._edge_offsets(edges[find_rows(ridges, edges) < 0])]
        if self._mesh.dim == 3:
            offsets.append(self._surface_offsets(offsets[0]))
        if simplices.shape[1] == 3:
            offsets.append(self._face_offsets(simplices, offsets[0]))
        fixed_edges = np.vstack([edges, ridges, self._surface_edges])
        with user_warnings.silenced():  # the caller finds the folded cells, and refines them
            return curving.with_node_offsets(self._mesh, offsets, fixed_edges, self._degree)

    def _edge_offsets(self, edges: np.ndarray) -> NodeOffsets:
        nodes = self._inner_nodes(edges)
        targets = nodes.copy()
        rows = find_rows(self._surface_edges, edges)
        is_free = rows < 0
        targets[is_free] = self._newton(nodes[is_free])
        if not is_free.all():
            edges_per_triangle = 3
            targets[~is_free] = self._newton_on_surfaces(nodes[~is_free], rows[~is_free] // edges_per_triangle)
        return self._plausible_offsets(edges, targets - nodes)

    def _face_offsets(self, triangles: np.ndarray, edge_offsets: NodeOffsets) -> NodeOffsets:
        nodes = self._inner_nodes(triangles) + curving.face_offsets(triangles, [edge_offsets], self._degree)
        return self._plausible_offsets(triangles, self._newton(nodes) - nodes)

    def _surface_offsets(self, edge_offsets: NodeOffsets) -> NodeOffsets:
        """Put the triangles of curved surfaces back on them, where their edges have moved along them."""
        surfaces = self._surfaces
        is_near = np.isin(surfaces.simplices, edge_offsets.vertices).sum(axis=1) >= 2
        rows = np.flatnonzero(is_near & surfaces.is_curved[surfaces.ids])
        triangles = surfaces.simplices[rows]
        nodes = self._inner_nodes(triangles) + curving.face_offsets(triangles, [edge_offsets], self._degree)
        return NodeOffsets(triangles, self._projected(nodes, rows) - nodes)

    def _inner_nodes(self, simplices: np.ndarray) -> np.ndarray:
        return SimplexPoints(self._mesh, simplices).at(curving.inner_points(simplices.shape[1], self._degree))

    def _newton(self, nodes: np.ndarray) -> np.ndarray:
        for _ in range(_NEWTON_STEPS):
            nodes = self._newton_step(nodes, self._level_set.gradients(nodes, self._mesh.diagonal))
        return nodes

    def _newton_on_surfaces(self, nodes: np.ndarray, triangle_rows: np.ndarray) -> np.ndarray:
        """Move nodes (n_edges, n_nodes, 3) onto the level set, each within the surface of one triangle."""
        normals = facet_normals(self._mesh.points, self._surfaces.simplices[triangle_rows])[:, None]
        for _ in range(_NEWTON_STEPS):
            gradients = self._level_set.gradients(nodes, self._mesh.diagonal)
            tangential = gradients - normals * (gradients * normals).sum(axis=2, keepdims=True)
            nodes = self._projected(self._newton_step(nodes, tangential), triangle_rows)
        return nodes

    def _newton_step(self, nodes: np.ndarray, gradients: np.ndarray) -> np.ndarray:
        with np.errstate(all="ignore"):
            steps = gradients * (self._level_set.values(nodes) / (gradients**2).sum(axis=2))[:, :, None]
        return nodes - np.nan_to_num(steps).clip(-self._mesh.diagonal, self._mesh.diagonal)

    def _projected(self, nodes: np.ndarray, triangle_rows: np.ndarray) -> np.ndarray:
        entity_ids = self._surfaces.ids[triangle_rows].repeat(nodes.shape[1])
        return self._projector.project(nodes.reshape(-1, 3), entity_ids).reshape(nodes.shape)

    def _plausible_offsets(self, simplices: np.ndarray, offsets: np.ndarray) -> NodeOffsets:
        lengths = np.linalg.norm(np.ptp(self._mesh.points[simplices], axis=1), axis=1)
        return NodeOffsets(simplices, offsets).subset(
            np.linalg.norm(offsets, axis=2).max(axis=1) < _MAX_OFFSET * lengths
        )
