"""Transfer of a mesh's groups and data to the meshes that remeshing makes of it."""

from collections.abc import Sequence
from dataclasses import replace
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from asmr.meshes.dofs import DofMap
from asmr.meshes.groups import combination_ids, inherited_groups
from asmr.meshes.mesh import FittedOrigin, Mesh, find_rows
from asmr.meshes.point_location import PointLocator
from asmr.meshes.remesh.boundary_model import EDGES, FACETS, BoundaryModel, Classification, unique_row_ids
from asmr.meshes.remesh.mmg import RemeshingError
from asmr.meshes.remesh.projection import ENTITY_SPACING
from asmr.meshes.simplices import facet_numbers, local_simplices
from asmr.meshes.tags import Borders, MeshTags, NodeSetExtent, OriginMap
from asmr.meshes.transfer.nested import NestedInputTransfer
from asmr.meshes.transfer.transfer import RemeshTransfer

# Cell data with more distinct values than this is a field and no set of materials, so its interfaces are not kept.
_MAX_MATERIALS = 100
_KEYS_TIED_TO_OLD_NODES = ("borders", "periodic", "numbers")  # of `MeshTags.native`


class TagTransfer:
    """Builds the boundary model that preserves a mesh's tags, and gives the tags to new meshes of that model.

    The model is divided so finely that each region, surface and curve lies in a group wholly or not at all. So one old
    cell or facet can represent it, and new cells and facets take the tags of their representative.

    Args:
        source: The mesh to be remeshed: the input mesh, or a refinement of it.
        cell_marks: Further marks to preserve, as `BoundaryModel` takes them.
        side_marks: Likewise.
        points: Further points to keep.
        is_for_mmg: As `BoundaryModel` takes it.

    Attributes:
        model: The boundary model of `source`.
        borders: What the input file asks to be preserved.
        has_open_facets: Whether the model has facets with the same region on both sides.
    """

    def __init__(
        self,
        source: Mesh,
        cell_marks: Sequence[np.ndarray],
        side_marks: Sequence[np.ndarray],
        points: np.ndarray,
        is_for_mmg: bool = True,
    ) -> None:
        self.source = source
        tags = source.tags
        self._from_input = NestedInputTransfer(DofMap(source, 1))
        self.borders = self._file_borders()
        self._cell_groups = {name: cells for name, cells in tags.cell_groups.items() if name not in tags.spare_groups}
        self._extents = [*tags.node_sets.values(), *self.borders.node_sets]
        self._named_curves = {name: source.group_edges(name) for name in tags.edge_groups}
        self._materials = {name: values for name, values in tags.cell_data.items() if _is_material(values)}

        self.model = model = BoundaryModel(
            source,
            cell_marks=[*cell_marks, *self._cell_marks()],
            side_marks=[*side_marks, *self._side_marks()],
            curves=self._curves(),
            points=np.union1d(points, np.concatenate([points, *self._single_points()])),
            is_for_mmg=is_for_mmg,
        )

        # The representatives, by the numbers of the input mesh.
        cells, sides = model.sides
        self._first_cell_of_region = np.unique(model.regions, return_index=True)[1]
        self._cell_of_region = source.cell_origin[self._first_cell_of_region]
        self._facet_of_entity = source.side_origin[cells, sides][model.levels[FACETS].representatives]

        neighbours = source.neighbours[cells, sides]
        self.has_open_facets = bool(((neighbours >= 0) & (model.regions[neighbours] == model.regions[cells])).any())

    # What the boundary model must preserve

    def _file_borders(self) -> Borders:
        find_borders = self.source.tags.native.get("borders")
        if find_borders and (borders := find_borders(self.source)):
            return borders
        initial = self._from_input.initial
        return Borders(np.zeros(len(initial), np.int8), np.zeros(initial.side_origin.max() + 1, np.int8))

    def _cell_marks(self) -> list[np.ndarray]:
        """Return arrays over the source's cells, which part the groups, node sets, materials and file entities."""
        tags = self.source.tags
        groups = [*self._cell_groups.values(), *(extent.cells for extent in self._extents)]
        marks = [combination_ids(groups, len(tags.cells))]
        for values in self._materials.values():
            marks.extend(values.reshape(len(values), -1).T)
        marks.append(self.borders.cell_marks)
        file_entities = tags.native.get("entities", {}).get(self.source.dim)
        if file_entities is not None:
            marks.append(file_entities)
        return [input_marks[self.source.cell_origin] for input_marks in marks]

    def _side_marks(self) -> list[np.ndarray]:
        """Return arrays over the source's sides, which part the groups, node sets and file entities."""
        tags, dim = self.source.tags, self.source.dim
        groups = list(tags.facet_groups.values())
        if self._extents:  # their facets are looked up together, since each search passes over the whole mesh
            tables = [extent.edges if dim == 2 else extent.triangles for extent in self._extents]
            facets = facet_numbers(self._from_input.initial, np.vstack(tables))
            groups += np.split(facets, np.cumsum([len(table) for table in tables[:-1]], dtype=int))
        marks = [combination_ids(groups, len(self.borders.facet_marks))]
        marks.append(self.borders.facet_marks)
        file_entities = tags.native.get("entities", {}).get(dim - 1)
        if file_entities is not None:
            marks.append(file_entities)
        # The appended 0 is for the sides on no input facet, whose origin is -1.
        return [np.append(input_marks, 0)[self.source.side_origin] for input_marks in marks]

    def _curves(self) -> list[np.ndarray]:
        curves = list(self._named_curves.values())
        if self.source.dim == 3:
            curves += [self._on_source(extent).edges for extent in self._extents]
        return curves

    def _single_points(self) -> list[np.ndarray]:
        """Return the points in groups that no cell, facet or edge of their group accounts for."""
        tags = self.source.tags
        last_point = tags.cells.max()
        single = [points for name, points in tags.point_groups.items() if name not in tags.node_sets]
        single.append(self.borders.nodes[self.borders.nodes <= last_point])
        for extent in self._extents:
            covered = np.concatenate([tags.cells[extent.cells].ravel(), extent.triangles.ravel(), extent.edges.ravel()])
            single.append(np.setdiff1d(extent.nodes[extent.nodes <= last_point], covered))
        return single

    def _on_source(self, extent: NodeSetExtent) -> NodeSetExtent:
        """Replace an extent's triangles and edges by their children in the source. Its nodes and cells stay."""
        if len(self.source) == len(self.source.tags.cells):
            return extent
        triangles, edges = (
            self._from_input.child_simplices(simplices)[0] if len(simplices) else simplices
            for simplices in (extent.triangles, extent.edges)
        )
        return NodeSetExtent(extent.nodes, extent.cells, triangles, edges)

    # The tags of a new mesh

    def with_groups(self, mesh: Mesh, classification: Classification) -> Mesh:
        """Give a new mesh the tags that solving needs: its groups and its origin map.

        Raises:
            RemeshingError: If the classification does not fit the mesh.
        """
        tags = self.source.tags
        model_facets = facet_numbers(mesh, classification.simplices[FACETS])
        input_facets = np.full(mesh.side_origin.max() + 1, -1)
        input_facets[model_facets] = self._facet_of_entity[classification.entity_ids[FACETS]]
        if model_facets.min() < 0 or input_facets[mesh.side_origin[mesh.boundary]].min() < 0:
            raise RemeshingError("the facets that Mmg names are not those of its mesh")
        input_cells = self._cell_of_region[classification.regions]
        new_points = np.full(len(self.source.points), -1)
        new_points[self.model.corners] = classification.corners

        point_groups = {name: new_points[points] for name, points in tags.point_groups.items()}
        mesh = mesh.with_fitted_origin(self._fitted_origin(mesh, classification, model_facets))
        return mesh.with_tags(
            origin_map=OriginMap(input_cells, input_facets, new_points),
            cell_groups=inherited_groups(self._cell_groups, input_cells),
            facet_groups=inherited_groups(tags.facet_groups, input_facets),
            edge_groups={
                name: self._on_same_entities(edges, EDGES, classification) for name, edges in self._named_curves.items()
            },
            point_groups={name: points[points >= 0] for name, points in point_groups.items()},
        )

    def _fitted_origin(
        self, mesh: Mesh, classification: Classification, model_facets: np.ndarray
    ) -> FittedOrigin | None:
        """Give the new cells and facets the fitted origins of their representatives, if the source has any."""
        old = self.source.fitted_origin
        if old is None:
            return None
        origin_of_entity = old.sides[self.model.sides][self.model.levels[FACETS].representatives]
        origin_of_facet = np.full(mesh.side_origin.max() + 1, -1, np.int32)
        origin_of_facet[model_facets] = origin_of_entity[classification.entity_ids[FACETS]]
        origin_of_region = old.cells[self._first_cell_of_region]
        return FittedOrigin(origin_of_region[classification.regions], origin_of_facet[mesh.side_origin])

    def with_file_tags(self, mesh: Mesh, classification: Classification) -> Mesh:
        """Give a mesh from `with_groups` the tags that only a file needs: data, node sets and orientations."""
        old = self.source.tags
        origin_map = mesh.tags.origin_map
        assert origin_map is not None
        nodes = DofMap(mesh, old.order)
        node_sets = {name: self.new_extent(extent, nodes, classification) for name, extent in old.node_sets.items()}
        point_groups = dict(mesh.tags.point_groups)
        for name, extent in node_sets.items():
            points = extent.nodes[extent.nodes < len(mesh.points)]
            if len(points):
                point_groups[name] = points
        tags = replace(
            mesh.tags,
            cell_data=self._cell_data(mesh, origin_map),
            point_data=self._point_data(nodes),
            point_groups=point_groups,
            node_sets=node_sets,
            quadratic_cells=nodes.cells if old.order == 2 else None,
            gmsh_tags=old.gmsh_tags,
            plane=old.plane,
            sources=old.sources,
            edge_groups={name: self._oriented_curve(mesh, name) for name in mesh.tags.edge_groups},
            native=_native_tags(old, origin_map, mesh.dim) | self._facet_orientations(mesh, classification),
        )
        return replace(mesh, tags=tags)

    def new_extent(self, extent: NodeSetExtent, nodes: DofMap, classification: Classification) -> NodeSetExtent:
        """Return the extent among the `nodes` of a new mesh of a node set of the input mesh."""
        old = self._on_source(extent)
        cells = self._new_cells_of(old.cells, classification)
        triangles = old.triangles
        if nodes.mesh.dim == 3:
            triangles = self._on_same_entities(old.triangles, FACETS, classification)
        edges = self._on_same_entities(old.edges, EDGES, classification)

        all_edges = np.vstack([triangles[:, local_simplices(2, 2)].reshape(-1, 2), edges])
        # Beyond the input's points, a number means a midside node in the set, but a new point in the source.
        is_input_point = self.model.corners <= self.source.tags.cells.max()
        corners = classification.corners[is_input_point & np.isin(self.model.corners, old.nodes)]
        members = np.concatenate([nodes.cells[cells].ravel(), nodes.on_edges(all_edges), corners])
        return NodeSetExtent(np.unique(members), cells, triangles, edges)

    def _new_cells_of(self, input_cells: np.ndarray, classification: Classification) -> np.ndarray:
        """Return, in ascending order, the new cells whose representatives are among the `input_cells`."""
        regions = np.flatnonzero(np.isin(self._cell_of_region, input_cells))
        cells, _ = classification.cells_by_region.of(regions)
        return np.sort(cells)

    def nearest_source_simplices(
        self, level: int, rows: np.ndarray, mesh: Mesh, classification: Classification
    ) -> np.ndarray:
        """Match each new facet or edge of the model to the nearest of some old ones on the same entity, by centroids.

        Args:
            level: `FACETS` or `EDGES`.
            rows: The old simplices to choose from, as rows of `model.levels[level].simplices`.
            mesh: The new mesh.
            classification: Its classification.

        Returns:
            For each of `classification.simplices[level]`, an index into `rows`, or -1 if none is on its entity.
        """
        entities = self.model.levels[level]
        old_ids, new_ids = entities.ids[rows], classification.entity_ids[level]
        old_centroids = self.source.points[entities.simplices[rows]].mean(axis=1)
        new_centroids = mesh.points[classification.simplices[level]].mean(axis=1)
        spacing = ENTITY_SPACING * np.ptp(self.source.points, axis=0).max()
        tree = KDTree(np.column_stack([old_centroids, spacing * old_ids]))
        _, nearest = tree.query(np.column_stack([new_centroids, spacing * new_ids]))
        return np.where(np.isin(new_ids, old_ids), nearest, -1)

    def nearest_source_facets(self, mesh: Mesh, classification: Classification) -> np.ndarray:
        """Match each new facet of the model to the nearest old one on its entity, as an index into `model.sides`."""
        all_rows = np.arange(len(self.model.sides[0]))
        return self.nearest_source_simplices(FACETS, all_rows, mesh, classification)

    def _on_same_entities(self, simplices: np.ndarray, level: int, classification: Classification) -> np.ndarray:
        """Return the new facets or edges of the entities that the source's `simplices` lie on."""
        entities = self.model.levels[level]
        rows = find_rows(entities.simplices, simplices) if len(simplices) else np.empty(0, int)
        entity_ids = entities.ids[rows[rows >= 0]]
        return classification.simplices[level][np.isin(classification.entity_ids[level], entity_ids)]

    def _facet_orientations(self, mesh: Mesh, classification: Classification) -> dict[str, np.ndarray]:
        """Return the native tag by which each facet faces the way that the nearest old one did in the file."""
        old_normals = self.source.tags.native.get("facing")
        if old_normals is None:
            return {}
        input_facets = self.source.side_origin[self.model.sides][self.nearest_source_facets(mesh, classification)]
        normals = np.zeros((mesh.side_origin.max() + 1, mesh.dim), old_normals.dtype)
        normals[facet_numbers(mesh, classification.simplices[FACETS])] = old_normals[input_facets]
        return {"facing": normals}

    def _oriented_curve(self, mesh: Mesh, name: str) -> np.ndarray:
        """Return the edges of a named curve, each directed like the nearest old one."""
        edges = mesh.tags.edge_groups[name]
        old_ends = self.source.points[self.source.tags.edge_groups[name]]
        new_ends = mesh.points[edges]
        _, nearest = KDTree(old_ends.mean(axis=1)).query(new_ends.mean(axis=1))
        is_reversed = (np.diff(old_ends[nearest], axis=1) * np.diff(new_ends, axis=1)).sum(axis=(1, 2)) < 0
        return np.where(is_reversed[:, None], edges[:, ::-1], edges)

    def _cell_data(self, mesh: Mesh, origin_map: OriginMap) -> dict[str, np.ndarray]:
        """Take materials from each cell's representative, and other data from the old cell at its centroid."""
        data = self.source.tags.cell_data
        at_centroids = origin_map.cells
        if len(data) > len(self._materials):
            at_centroids = self.source.cell_origin[PointLocator(self.source).cells_of(mesh.centroids)]
        return {
            name: values[origin_map.cells if name in self._materials else at_centroids] for name, values in data.items()
        }

    def _point_data(self, nodes: DofMap) -> dict[str, np.ndarray]:
        """Interpolate floats. Integers are taken for identifiers, so they come from the nearest old node."""
        tags = self.source.tags
        if not tags.point_data:
            return {}
        from_input = NestedInputTransfer(DofMap(self.source, tags.order))
        matrix = RemeshTransfer(self.source, nodes.mesh).interpolation_between(from_input.nodes, nodes)
        nearest = np.asarray(matrix.argmax(axis=1)).ravel()
        data = {}
        for name, input_values in tags.point_data.items():
            values = from_input.transfer_point_data(input_values)
            data[name] = matrix @ values if values.dtype.kind == "f" else values[nearest]
        return data


def _is_material(values: np.ndarray) -> bool:
    rows = values.reshape(len(values), -1)
    return unique_row_ids(list(rows.T), len(rows)).max() < _MAX_MATERIALS


def _native_tags(old: MeshTags, origin_map: OriginMap, dim: int) -> dict[str, Any]:
    """Return the tags of the file's format, renumbered for a new mesh, without those that remeshing invalidates."""
    native = {key: value for key, value in old.native.items() if key not in _KEYS_TIED_TO_OLD_NODES}
    native["was_periodic"] = bool(old.native.get("periodic"))
    if "is_clockwise" in native:
        native["is_clockwise"] = native["is_clockwise"][origin_map.cells]
    if file_entities := old.native.get("entities"):
        representatives = {dim: origin_map.cells, dim - 1: origin_map.facets}
        native["entities"] = {
            entity_dim: np.append(numbers, 0)[representatives[entity_dim]]  # the 0 is for facets with none
            for entity_dim, numbers in file_entities.items()
        }
    return native
