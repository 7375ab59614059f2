"""The worker process of `mmg.py`. It imports nothing of asmr, so that it starts quickly."""

import os
import pickle
import sys
from typing import Any

import numpy as np
from mmgpy import MmgMesh2D, MmgMesh3D

# Added to the references of tetrahedra. Mmg reserves 2 and 3 for the sides of a level set: it leaves the interfaces of
# region 2 unoriented, and then loses the ridges on them.
_REGION_OFFSET = 10


def remeshed(job: dict[str, Any]) -> dict[str, Any]:
    """Run Mmg on one job.

    Args:
        job: With these keys.
            `points`, `point_references`: The coordinates, and an integer for each point.
            `simplices`, `references`: By the number of vertices, the point numbers of the edges (2), triangles (3)
                and tetrahedra (4), and an integer for each.
            `corners`, `fixed_edges`, `fixed_cells`: The numbers of the points, edges and tetrahedra that must stay.
            `metric`: For each point a size, or the upper triangle of a tensor.
            `options`: Mmg's own.

    Returns:
        The new `points` and `point_references`, and as `simplices`, by the number of vertices, pairs of point numbers
        and references.
    """
    is_3d = job["points"].shape[1] == 3
    mesh: Any = MmgMesh3D() if is_3d else MmgMesh2D()
    _set_mesh(mesh, job, is_3d)
    _set_constraints(mesh, job, is_3d)
    mesh.set_field("metric" if job["metric"].shape[1] == 1 else "tensor", job["metric"])
    mesh.remesh(verbose=-1, **job["options"])

    simplices = {2: mesh.get_edges_with_refs(), 3: mesh.get_triangles_with_refs()}
    if is_3d:
        tetrahedra, references = mesh.get_tetrahedra_with_refs()
        simplices[4] = tetrahedra, references - _REGION_OFFSET
    points, point_references = mesh.get_vertices_with_refs()
    return {"points": points, "point_references": point_references, "simplices": simplices}


def _set_mesh(mesh: Any, job: dict[str, Any], is_3d: bool) -> None:
    simplices = job["simplices"]
    counts = {"vertices": len(job["points"]), "edges": len(simplices[2]), "triangles": len(simplices[3])}
    setters = {2: mesh.set_edges, 3: mesh.set_triangles}
    if is_3d:
        counts["tetrahedra"] = len(simplices[4])
        setters[4] = mesh.set_tetrahedra
    mesh.set_mesh_size(**counts)
    mesh.set_vertices(job["points"], job["point_references"])
    for n_vertices, setter in setters.items():
        if len(simplices[n_vertices]):
            setter(simplices[n_vertices], job["references"][n_vertices] + _REGION_OFFSET * (n_vertices == 4))


def _set_constraints(mesh: Any, job: dict[str, Any], is_3d: bool) -> None:
    if len(job["corners"]):
        mesh.set_corners(job["corners"])
        mesh.set_required_vertices(job["corners"])
    n_edges = len(job["simplices"][2])
    if is_3d and n_edges:
        mesh.set_ridge_edges(np.arange(n_edges, dtype=np.int32))
    if len(job["fixed_edges"]):
        mesh.set_required_edges(job["fixed_edges"])
    if len(job["fixed_cells"]):
        mesh.set_required_tetrahedra(job["fixed_cells"])


def main() -> None:
    """Answer each pickled job on the standard input with a pickled mesh, or with the text of an error."""
    answers = os.fdopen(os.dup(1), "wb")
    os.dup2(2, 1)  # what Mmg prints must not mix with the answers
    while True:
        try:
            job = pickle.load(sys.stdin.buffer)
        except EOFError:
            return
        try:
            answer: object = remeshed(job)
        except (RuntimeError, ValueError, MemoryError) as error:
            answer = str(error)
        pickle.dump(answer, answers, pickle.HIGHEST_PROTOCOL)
        answers.flush()


if __name__ == "__main__":
    main()
