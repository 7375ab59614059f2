"""The forms of a task's name that involve the file system: a problem file, a folder, a pattern, and lists of these."""

import glob
from pathlib import Path
from typing import cast, get_args

from asmr.errors import InputError
from asmr.meshes.geometry.polygons import Mesher

# One name, or those of the members of a `TaskList`.
TaskName = str | tuple[str, ...]


def is_problem_file(name: str) -> bool:
    """Return whether a task's name is the path of a problem file."""
    return name.lower().endswith((".yaml", ".yml"))


def is_file_collection(name: str) -> bool:
    """Return whether a name is that of a folder, or is a pattern such as `parts/*.yaml`."""
    is_pattern = any(character in name for character in "*?[") and not Path(name).is_file()
    return bool(name) and (is_pattern or Path(name).is_dir())


def problem_files(collection: str) -> tuple[str, ...]:
    """List the problem files that lie in a folder or match a pattern, sorted by their absolute paths."""
    pattern = str(Path(glob.escape(collection), "*")) if Path(collection).is_dir() else collection
    paths = [Path(path).absolute() for path in glob.glob(pattern, recursive=True) if is_problem_file(path)]
    if not paths:
        raise InputError(f"the task {collection} names no problem files, which end in .yaml or .yml")
    return tuple(sorted(map(str, paths)))


def split_mesher(name: str) -> tuple[str, Mesher | None]:
    """Split `NAME@MESHER`. Any other name has no mesher."""
    plain_name, _, suffix = name.rpartition("@")
    if plain_name and suffix.lower() in get_args(Mesher):
        return plain_name, cast(Mesher, suffix.lower())
    return name, None


def member_names(name: TaskName) -> tuple[str, ...]:
    return (name,) if isinstance(name, str) else name


def task_label(name: TaskName) -> str:
    """Return a name that is short enough for a message or a title."""
    first, *others = member_names(name)
    return f"{first} and {len(others)} more" if others else first


def imported_tasks(name: TaskName) -> list[str]:
    """List the members that are `MODULE:ATTRIBUTE`."""
    return [member for member in member_names(name) if ":" in member and not is_problem_file(member)]
