"""Conversion to and from the meshes of scikit-fem."""

from dataclasses import replace

import numpy as np
import skfem

from asmr.meshes.dofs import DofMap
from asmr.meshes.geometry.curving import with_midpoints
from asmr.meshes.groups import inherited_groups
from asmr.meshes.mesh import Mesh, find_rows, keeps_warnings


def plain_skfem(mesh: Mesh) -> skfem.Mesh:
    """Convert the points and cells to a linear scikit-fem mesh, without the groups."""
    mesh_class = skfem.MeshTri if mesh.dim == 2 else skfem.MeshTet
    return mesh_class(np.ascontiguousarray(mesh.points.T), np.ascontiguousarray(mesh.cells.T))


def to_skfem(mesh: Mesh, order: int = 1) -> skfem.Mesh:
    """Convert to a scikit-fem mesh of order 1 or 2. Facet groups become boundaries, and cell groups subdomains."""
    result = plain_skfem(mesh)
    if order == 2:
        nodes = DofMap(mesh, 2)
        mesh_class = skfem.MeshTri2 if mesh.dim == 2 else skfem.MeshTet2
        quadratic = mesh_class.from_mesh(result)
        node_points = nodes.points[node_order(nodes, quadratic)]
        result = replace(quadratic, doflocs=np.ascontiguousarray(node_points.T))
    if mesh.tags.facet_groups:
        result = result.with_boundaries(_boundaries(mesh, result))
    if mesh.tags.cell_groups:
        result = result.with_subdomains(inherited_groups(mesh.tags.cell_groups, mesh.cell_origin))
    return result


def _boundaries(mesh: Mesh, converted: skfem.Mesh) -> dict[str, np.ndarray]:
    """Return the facet groups, by scikit-fem's numbers of the facets."""
    groups = mesh.tags.facet_groups
    is_grouped = np.isin(mesh.side_origin, np.concatenate(list(groups.values())))
    cells, sides = np.nonzero(is_grouped & mesh.one_side_per_facet())
    facets = find_rows(converted.facets.T, mesh.facet_points(cells, sides))
    return {name: facets[rows] for name, rows in inherited_groups(groups, mesh.side_origin[cells, sides]).items()}


def node_order(nodes: DofMap, quadratic: skfem.Mesh) -> np.ndarray:
    """Return the number in `nodes` of each quadratic node of scikit-fem: the vertices, then the edges' midpoints."""
    mesh = nodes.mesh
    n_points = len(mesh.points)
    cells, local_nodes = nodes.owners
    is_end = nodes.reference_points[local_nodes[n_points:]] > 0
    edge_of_midpoint = mesh.cells[cells[n_points:]][is_end].reshape(-1, 2)
    return np.concatenate([np.arange(n_points), n_points + find_rows(edge_of_midpoint, _edges(quadratic))])


@keeps_warnings
def from_skfem(source: skfem.Mesh) -> Mesh:
    """Convert a scikit-fem mesh of triangles or tetrahedra to an initial mesh.

    Its boundaries and subdomains become groups, and quadratic elements keep their curved shape.
    """
    is_quadratic = isinstance(source, skfem.MeshTri2 | skfem.MeshTet2)
    n_points = source.nvertices if is_quadratic else source.p.shape[1]
    mesh = Mesh.build(source.p.T[:n_points], source.t.T)
    if source.boundaries:
        is_named = np.zeros(source.nfacets, bool)
        for facets in source.boundaries.values():
            is_named[facets] = True
        our_facets = np.full(source.nfacets, -1)
        our_facets[is_named] = mesh.find_facets(source.facets.T[is_named])
        mesh.tags.facet_groups.update({name: our_facets[facets] for name, facets in source.boundaries.items()})
    mesh.tags.cell_groups.update(source.subdomains or {})
    return with_midpoints(mesh, _edges(source), source.p.T[n_points:]) if is_quadratic else mesh


def _edges(source: skfem.Mesh) -> np.ndarray:
    return (source.facets if source.dim() == 2 else source.edges).T
