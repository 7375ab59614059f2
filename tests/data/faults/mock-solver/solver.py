"""A stand-in for a solver: `python solver.py MESH.vtk RESULT.vtk`.

A file `mode` in the working folder may hold a fault, `zero` or `fail`, and the number of the solve that has it.
"""

import math
import sys
from pathlib import Path

mesh, result = map(Path, sys.argv[1:])
fault, faulty_solve = Path("mode").read_text().split() if Path("mode").exists() else ("ok", "0")
if int(faulty_solve) != int(result.parent.name):
    fault = "ok"

text = mesh.read_text().split("POINT_DATA")[0].split("CELL_DATA")[0]
count, _, *words = text.split("POINTS")[1].split()
n_points = int(count)
coordinates = [float(word) for word in words[: 3 * n_points]]
values = [math.hypot(x, y) ** (2 / 3) + x * y for x, y in zip(coordinates[::3], coordinates[1::3])]
if fault == "zero":
    values = [0.0] * n_points

header = f"POINT_DATA {n_points}\nSCALARS u double 1\nLOOKUP_TABLE default\n"
result.write_text(text + header + "".join(f"{value!r}\n" for value in values))
print(f"quantity q = {1 + 1 / n_points:.9f}")
sys.exit(fault == "fail")
