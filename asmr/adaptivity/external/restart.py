"""The folder of a loop around a user's solver, from which the loop can be resumed.

loop.json           the command, the solver and a digest of the input
01/, 02/, ...       one folder for each solve, with the solver's files
01/finished.npz     written last: what the solve gave, and how to make its mesh again
"""

import hashlib
import itertools
import json
import zipfile
from collections.abc import Iterable, Iterator
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import numpy as np

from asmr.adaptivity.adapters.metric import MetricAdapter
from asmr.adaptivity.external.output import SolverOutput
from asmr.adaptivity.external.programs import ExternalProgram
from asmr.errors import InputError
from asmr.files import atomic, make_folder, write_text
from asmr.formats.contents import Arrays
from asmr.formats.names import warn_of
from asmr.locks import locked
from asmr.meshes.mesh import Mesh
from asmr.yaml_io import check_version

VERSION = 1
_DESCRIPTION = "loop.json"
_FINISHED = "finished.npz"
_SECTIONS = ("mesh", "fields", "cell fields", "quantities")  # of a finished solve's archive
_DAMAGE = (OSError, ValueError, LookupError, EOFError, NotImplementedError, zipfile.BadZipFile)


class RestartFolder:
    """Solves are numbered from 1."""

    def __init__(self, path: Path, adapter: MetricAdapter) -> None:
        self.path = path.absolute()
        self._adapter = adapter

    @contextmanager
    def claimed(self, first_mesh: Mesh, program: ExternalProgram, resume: bool) -> Iterator[None]:
        """Keep other processes out of the folder, and refuse one that holds another loop's solves."""
        identity = {"command": self._adapter.command, "solver": program.name, "input": _fingerprint(first_mesh)}
        has_foreign_files = any(self.path.glob("[!.]*")) and not (self.path / _DESCRIPTION).exists()
        if self.path.is_file() or has_foreign_files:
            raise InputError(f"{self.path} exists and holds no solves; choose another --folder")
        with locked(self.path):
            file_digests = {str(path): _digest([path]) for path in program.files}
            if (self._solve_folder(1) / _FINISHED).exists():
                self._check_resumable(identity, file_digests, resume)
            description = {"version": VERSION, **identity, "files": file_digests}
            write_text(self.path / _DESCRIPTION, json.dumps(description, indent=1) + "\n")
            yield

    def finished_solves(self, first_mesh: Mesh) -> Iterator[tuple[Path, SolverOutput]]:
        """Yield the folder and the output of each finished solve, in order."""
        mesh = first_mesh
        for number in itertools.count(1):
            path = self._solve_folder(number) / _FINISHED
            if not path.exists():
                return
            try:
                sections = _read_sections(path)
                if number > 1:
                    mesh = self._adapter.restored(mesh, sections["mesh"])
            except _DAMAGE:
                raise InputError(f"{path} is damaged; remove it, and that solve is run again") from None
            quantities = {name: float(value) for name, value in sections["quantities"].items()}
            yield path.parent, SolverOutput(mesh, sections["fields"], sections["cell fields"], quantities)

    def new_folder(self, number: int) -> Path:
        """Make a solve's folder. What an earlier try left of this solve, and of any after it, is moved aside."""
        for later_number in itertools.count(number):
            leftover = self._solve_folder(later_number)
            if not leftover.exists():
                break
            new_names = (leftover.with_name(f"{leftover.name}-unfinished-{count}") for count in itertools.count(1))
            leftover.rename(next(name for name in new_names if not name.exists()))
        make_folder(self._solve_folder(number))
        return self._solve_folder(number)

    def finish(self, number: int, output: SolverOutput) -> None:
        """Store a solve's output, which marks it as finished."""
        mesh_arrays = self._adapter.stored(output.mesh) if number > 1 else {}
        contents: list[dict[str, Any]] = [mesh_arrays, output.fields, output.cell_fields, output.quantities]
        # Users' names could be anything, so the arrays are stored by position, and their names as JSON.
        keys = [(section, name) for section, arrays in zip(_SECTIONS, contents) for name in arrays]
        values = [array for arrays in contents for array in arrays.values()]
        with atomic(self._solve_folder(number) / _FINISHED) as scratch:
            np.savez(scratch, *values, keys=json.dumps(keys))

    def _solve_folder(self, number: int) -> Path:
        return self.path / f"{number:02d}"

    def _check_resumable(self, identity: dict[str, str], file_digests: dict[str, str], resume: bool) -> None:
        if not resume:
            raise InputError(f"{self.path} has solves already; go on with --resume, or choose another --folder")
        try:
            stored = dict(json.loads((self.path / _DESCRIPTION).read_bytes()))
        except (ValueError, TypeError):
            raise InputError(f"{self.path / _DESCRIPTION} is damaged") from None
        check_version(stored.get("version"), VERSION, self.path / _DESCRIPTION)
        for key, value in identity.items():
            if stored.get(key) != value:
                stored_value = "" if key == "input" else f", {stored.get(key)!r}"  # a digest would say nothing
                raise InputError(f"cannot resume: the solves in {self.path} are of another {key}{stored_value}")
        changed = [name for name, digest in file_digests.items() if stored.get("files", {}).get(name) != digest]
        warn_of("the finished solves still count, though these files have changed since", changed)


def _read_sections(path: Path) -> dict[str, Arrays]:
    sections: dict[str, Arrays] = {section: {} for section in _SECTIONS}
    with np.load(path) as archive:
        for index, (section, name) in enumerate(json.loads(str(archive["keys"]))):
            sections[section][name] = archive[f"arr_{index}"]
    return sections


def _fingerprint(mesh: Mesh) -> str:
    """Return a digest of a mesh, and of the files that it came from, since a deck also holds the loads."""
    is_curved = bytes([mesh.geometry_map is not None])
    points = b"" if mesh.tags.sources else mesh.points.astype(np.float32).tobytes()
    return _digest(mesh.tags.sources, prefix=mesh.cells.tobytes() + is_curved + points)


def _digest(paths: Iterable[Path], prefix: bytes = b"") -> str:
    digest = hashlib.sha256(prefix)
    for path in paths:
        digest.update(path.read_bytes())
    return digest.hexdigest()
