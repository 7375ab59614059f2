"""How the processor time of `adapt` and `refine` grows with the materials, the boundary groups and the triangles."""

import contextlib
import io
import tempfile
import time
from dataclasses import dataclass, replace
from pathlib import Path

import numpy as np
import psutil
import skfem
import yaml

import asmr
from asmr.cli import main
from asmr.formats.mesh_writing import write_mesh


@dataclass(frozen=True)
class Case:
    """A heated square of `ticks` x `ticks` x 2 triangles, in `tiles` x `tiles` materials, with `walls` conditions."""

    ticks: int
    elements: int  # the budget
    tiles: int = 0  # with no materials, `refine` takes the shipped policy and the lowest-order solver
    walls: int = 1

    def write(self, folder: Path) -> Path:
        """Write the mesh, with a group for each material and each wall, and the problem file. Return the latter."""
        mesh = asmr.from_skfem(skfem.MeshTri.init_tensor(*[np.linspace(0, 1, self.ticks + 1)] * 2))
        tile_of_cell = (mesh.centroids * self.tiles).astype(int) @ [self.tiles, 1]
        tiles = {f"tile{tile}": np.flatnonzero(tile_of_cell == tile) for tile in range(self.tiles**2)}
        x, y = (mesh.points[mesh.facet_points(*mesh.boundary)].mean(axis=1) - 0.5).T
        facets_in_turn = mesh.side_origin[mesh.boundary][np.arctan2(y, x).argsort()]
        walls = {f"wall{wall}": facets for wall, facets in enumerate(np.array_split(facets_in_turn, self.walls))}
        write_mesh(folder / "square.msh", mesh.with_tags(cell_groups=tiles, facet_groups=walls))

        rng = np.random.default_rng(0)
        problem = {
            "mesh": "square.msh",
            "equation": "poisson",
            "load": 1,
            "materials": [{"group": name, "conductivity": rng.uniform(1, 2)} for name in tiles],
            "boundaries": [{"group": name, "value": 0} for name in walls],
        }
        (folder / "square.yaml").write_text(yaml.safe_dump(problem))
        return folder / "square.yaml"


# The cases of a pair differ about tenfold in all that it varies.
PAIRS = {
    "materials": (Case(40, 10_000, tiles=10), Case(128, 102_400, tiles=32)),
    "materials on one mesh": (Case(160, 60_000, tiles=10), Case(160, 60_000, tiles=32)),
    "boundary groups": (Case(50, 10_000, walls=50), Case(160, 102_400, walls=512)),
    "input triangles": (Case(100, 25_000), Case(316, 250_000)),
    "budget": (Case(8, 20_000), Case(8, 200_000)),
    "budget, general solver": (Case(8, 20_000, tiles=1), Case(8, 200_000, tiles=1)),
}
_WARM_UP = Case(40, 10_000, tiles=2, walls=2)  # loads the compiled kernels, and starts Mmg's process


def _mmg_seconds() -> float:
    return sum(sum(child.cpu_times()[:2]) for child in psutil.Process().children())


def _processor_seconds(command: str, case: Case) -> tuple[float, float]:
    """Run the command from the problem file to the output file. Return the time of our process, and that of Mmg's."""
    with tempfile.TemporaryDirectory() as folder, contextlib.redirect_stdout(io.StringIO()):
        problem = case.write(Path(folder))
        ours, mmg = time.process_time(), _mmg_seconds()
        status = main([command, str(problem), "--elements", str(case.elements), "-o", f"{folder}/out.msh"])
        assert status == 0
        return time.process_time() - ours, _mmg_seconds() - mmg


def ratios() -> dict:
    """Time each pair. The small case runs before and after the large one, so that a drift of the machine cancels."""
    results = {}
    for command in ("adapt", "refine"):
        for tiles in (0, _WARM_UP.tiles):
            _processor_seconds(command, replace(_WARM_UP, tiles=tiles))
        for name, (small, large) in PAIRS.items():
            before, (ours, mmg), after = (_processor_seconds(command, case) for case in (small, large, small))
            ours_when_small, mmg_when_small = np.mean([before, after], axis=0)
            results[f"{command}, {name}"] = {
                "seconds": ours + mmg,
                "ratio": (ours + mmg) / (ours_when_small + mmg_when_small),
                "our_ratio": ours / ours_when_small,
                "mmg_ratio": mmg / mmg_when_small if command == "adapt" else None,
            }
    return results
