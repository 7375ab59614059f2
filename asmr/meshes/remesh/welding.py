"""Keeps the two sides of a tie meshed alike, by welding their bodies together for Mmg and parting them afterwards.

A tie between matching meshes is as good as one mesh. Between others it gives false stresses, which refinement chases.
`mmg_job.remeshed` describes the jobs and answers that are translated here.
"""

from collections import defaultdict
from typing import Any

import numpy as np
from scipy.spatial import KDTree

from asmr.meshes.mesh import find_rows
from asmr.meshes.remesh.boundary_model import edges_to_fix, unique_row_ids
from asmr.meshes.remesh.mmg import RemeshingError
from asmr.meshes.simplices import Children, component_ids

_SAME_POINT = 1e-9  # relative to the domain's extent


class Weld:
    """Joins the bodies of a job wherever they have the same facets.

    Attributes:
        job: The welded job. Where nothing matches, it is the given one.
    """

    def __init__(self, job: dict[str, Any]) -> None:
        self._original = self.job = job
        self._dim = job["points"].shape[1]
        cells = job["simplices"][self._dim + 1]
        self._body_of_point = component_ids(len(job["points"]), cells[:, 0].repeat(self._dim), cells[:, 1:].ravel())
        self._n_bodies = self._body_of_point.max() + 1
        self._welded_point = self._welded_points()
        # By the number of vertices: for each reference of the original job, those that stand for it in the welded one.
        self._welded_references: dict[int, dict[int, list[int]]] = {}
        if self._welded_point.max() + 1 < len(job["points"]):
            self.job = self._welded_job()

    def parted(self, answer: dict[str, Any]) -> dict[str, Any]:
        """Turn Mmg's answer to the welded job into one to the original job. Each body gets its own points."""
        if self.job is self._original:
            return answer
        cell_size = self._dim + 1
        cells, regions = answer["simplices"][cell_size]
        keys, new_cells = np.unique(self._keys(cells, regions), return_inverse=True)
        simplices = {cell_size: (new_cells.reshape(cells.shape), regions)}
        for size in self._welded_references:
            table, references = self._on_original_entities(size, *answer["simplices"][size])
            table_keys = self._keys(table, references)
            if not np.isin(table_keys, keys).all():
                raise RemeshingError("Mmg did not keep tied bodies apart")
            simplices[size] = keys.searchsorted(table_keys), references

        welded_points, bodies = np.divmod(keys, self._n_bodies)
        points = answer["points"][welded_points]
        references = self._corner_references(points, bodies, answer["point_references"][welded_points])
        return {"points": points, "point_references": references, "simplices": simplices}

    def _welded_points(self) -> np.ndarray:
        """Number the points anew, so that those of matching facets share their numbers."""
        points, facets = self._original["points"], self._original["simplices"][self._dim]
        on_facets = np.unique(facets)
        tolerance = _SAME_POINT * np.ptp(points, axis=0).max()
        pairs = on_facets[KDTree(points[on_facets]).query_pairs(tolerance, output_type="ndarray")]
        pairs = pairs[self._body_of_point[pairs[:, 0]] != self._body_of_point[pairs[:, 1]]]
        places = component_ids(len(points), *pairs.T)

        twin_ids = _simplex_ids(places[facets])
        has_twin = np.bincount(twin_ids)[twin_ids] > 1
        # Surfaces that match only here and there would be left touching without a joint, which Mmg cannot mesh.
        surfaces = self._original["references"][self._dim]
        is_on_matching_surface = ~np.isin(surfaces, surfaces[~has_twin])
        if not np.isin(twin_ids[has_twin], twin_ids[is_on_matching_surface]).all():
            return np.arange(len(points))
        return component_ids(len(points), *pairs[np.isin(pairs, facets[has_twin]).all(axis=1)].T)

    def _welded_job(self) -> dict[str, Any]:
        job, welded_point = self._original, self._welded_point
        first_points = np.unique(welded_point, return_index=True)[1]
        metric = np.zeros((len(first_points), job["metric"].shape[1]))
        np.add.at(metric, welded_point, job["metric"])
        point_references = np.zeros(len(first_points), np.int32)
        np.maximum.at(point_references, welded_point, job["point_references"])

        simplices = {size: welded_point[table] for size, table in job["simplices"].items()}
        references = dict(job["references"])
        old_fixed_edges = simplices[2][job["fixed_edges"]]
        for size in range(2, self._dim + 1):
            simplices[size], references[size] = self._without_twins(simplices[size], references[size])
        fixed = find_rows(simplices[2], old_fixed_edges)
        if self._dim == 3:  # the weld adds triangles to the edges around it
            fixed = np.union1d(fixed, edges_to_fix(simplices[2], simplices[3]))
        return job | {
            "points": job["points"][first_points],
            "point_references": point_references,
            "metric": metric / np.bincount(welded_point)[:, None],
            "corners": np.unique(welded_point[job["corners"]]),
            "simplices": simplices,
            "references": references,
            "fixed_edges": fixed.astype(np.int32),
        }

    def _without_twins(self, table: np.ndarray, references: np.ndarray) -> tuple[np.ndarray, np.ndarray]:
        """Keep one of the simplices with the same points, and give each combination of references a new one."""
        ids = _simplex_ids(table)
        entities_of_simplex = defaultdict(set)
        for simplex, reference in zip(ids.tolist(), references.tolist()):
            entities_of_simplex[simplex].add(reference)

        new_reference: dict[frozenset[int], int] = {}
        new_references = np.empty(len(entities_of_simplex), np.int64)
        for simplex, entities in entities_of_simplex.items():
            new_references[simplex] = new_reference.setdefault(frozenset(entities), len(new_reference) + 1)
        stand_ins = self._welded_references[table.shape[1]] = defaultdict(list)
        for combination, reference in new_reference.items():
            for entity in combination:
                stand_ins[entity].append(reference)
        return table[np.unique(ids, return_index=True)[1]], new_references

    def _on_original_entities(
        self, size: int, table: np.ndarray, references: np.ndarray
    ) -> tuple[np.ndarray, np.ndarray]:
        """List each simplex of the answer once for each entity that its reference stands for."""
        stand_ins = self._welded_references[size]
        by_reference = Children(references)
        rows = [by_reference.of(np.array(welded))[0] for welded in stand_ins.values()]
        entities = np.repeat(list(stand_ins), [len(of_entity) for of_entity in rows])
        return table[np.concatenate([np.empty(0, int), *rows])], entities.astype(np.int64)

    def _keys(self, table: np.ndarray, references: np.ndarray) -> np.ndarray:
        """Return a key for each vertex of some simplices: its point, and the body of the simplex's reference."""
        size = table.shape[1]
        old_references = self._original["references"][size]
        body_of_reference = np.zeros(max(old_references.max(initial=0), references.max(initial=0)) + 1, np.int64)
        body_of_reference[old_references] = self._body_of_point[self._original["simplices"][size][:, 0]]
        return table.astype(np.int64) * self._n_bodies + body_of_reference[references, None]

    def _corner_references(self, points: np.ndarray, bodies: np.ndarray, references: np.ndarray) -> np.ndarray:
        """Give each welded corner's reference to the point in its place that is in its own body."""
        job = self._original
        is_welded = np.bincount(self._welded_point)[self._welded_point] > 1
        corners = job["corners"][is_welded[job["corners"]]]
        spacing = 2 * np.ptp(points, axis=0).sum()  # between the bodies, along a further axis
        tree = KDTree(np.column_stack([points, spacing * bodies]))
        _, found = tree.query(np.column_stack([job["points"][corners], spacing * self._body_of_point[corners]]))
        references = np.where(np.isin(references, job["point_references"][corners]), 0, references)
        references[found] = job["point_references"][corners]
        return references


def _simplex_ids(table: np.ndarray) -> np.ndarray:
    """Number the distinct simplices, whatever the order of their vertices."""
    return unique_row_ids(list(np.sort(table, axis=1).T), len(table))
