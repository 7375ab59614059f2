import numpy as np
import pytest
from support.helpers import remeshed
from support.mesh_samples import assert_same, extents, quietly, two_materials

from asmr.meshes.remesh import locality, mmg


def described(job):
    """Return all that a job says, by coordinates instead of numbers."""
    points, cell_size = job["points"], job["points"].shape[1] + 1
    parts = {
        "points": np.column_stack([points, job["point_references"], job["metric"]]),
        "corners": points[job["corners"]],
        "fixed_edges": points[job["simplices"][2][job["fixed_edges"]]],
        "fixed_cells": points[job["simplices"][cell_size][job["fixed_cells"]]],
    }
    for size, table in job["simplices"].items():
        parts[size] = np.column_stack([points[table].reshape(len(table), -1), job["references"][size]])
    return {name: sorted(rows.tolist()) for name, rows in parts.items()}


@pytest.mark.slow
@pytest.mark.parametrize("dim", [2, 3])
def test_a_renumbered_job_means_the_same(dim, monkeypatch):
    mesh = two_materials(dim)
    mesh.tags.point_groups["probe"] = np.array([3, 7])
    if dim == 3:  # a line inside a solid is kept by fixed cells
        ends = [np.flatnonzero(np.isclose(mesh.points, [x, 0.5, 0.5]).all(axis=1))[0] for x in (0, 0.5, 1)]
        mesh.tags.edge_groups["well"] = np.column_stack([ends[1:], ends[:-1]])
    jobs = []
    run = mmg.WORKER.run
    monkeypatch.setattr(mmg.WORKER, "run", lambda job, seconds: jobs.append(job) or run(job, seconds))
    quietly(remeshed, mesh, 0, [300])
    plain = jobs[0]
    jobs.clear()

    monkeypatch.setattr(locality, "_MIN_CELLS", 0)
    new = quietly(remeshed, mesh, 0, [300])
    assert described(jobs[0]) == described(plain) and not np.array_equal(jobs[0]["points"], plain["points"])
    assert_same(extents(new), extents(mesh))
