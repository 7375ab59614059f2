"""A training run on disk. A crash at any moment leaves a folder from which the run can resume.

config.yaml         the resolved settings
progress.csv        the log, with one row for each iteration
checkpoints/000012  the last checkpoints, named by iteration
best.safetensors    with `validate_every`, the policy with the lowest error ratio so far
meshes/             with `validate_every`, a picture of each validated policy's mesh
policies/           with `keep_policy_every`, the policies along the way
workers.log         in a sweep, the processes that have trained the run
"""

import csv
import io
import math
import os
import shutil
import socket
import uuid
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any, NamedTuple

import yaml

from asmr import user_warnings
from asmr.algorithms.settings import VERSION, Settings, canonical, check_resumable, override, resolve
from asmr.errors import InputError
from asmr.files import atomic, make_folder, write_text, writing
from asmr.locks import locked
from asmr.models import checkpoints
from asmr.models.policy_file import PolicyFile
from asmr.yaml_io import check_version, read_mapping

VALIDATION_COLUMN = "validation_error_ratio"
VALIDATION_METRIC = "validation/error_ratio"  # its name in Tune and TensorBoard
# What an iteration did not measure is NaN. So are the last five in the rows that earlier releases wrote.
COLUMNS = (
    *("iteration", "seconds", "transitions", "return", "elements", "error", "loss", "learning_rate"),
    *("entropy", "kl", "clip_fraction", "explained_variance", VALIDATION_COLUMN),
)
_KEPT_CHECKPOINTS = 2  # so that there is one to fall back on if the last is damaged
_POLICIES = "policies"
_PARTIAL = ".partial-"  # starts the name of a folder that `atomic` is still writing, or that is being deleted


class _IntactCheckpoint(NamedTuple):
    path: Path
    iteration: int
    seconds: float
    validations_since_best: int


class RunFolder:
    """Reads and writes the files of one run. The folder need not exist yet."""

    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.config_file = self.path / "config.yaml"
        self.progress_file = self.path / "progress.csv"
        self.best_policy_file = self.path / checkpoints.BEST_POLICY

    # The folder itself.

    def check_free(self) -> None:
        """Create the folder for a new run, or raise an `InputError` if it holds anything but hidden files."""
        if self.path.is_file() or any(not entry.name.startswith(".") for entry in self.path.glob("*")):
            raise InputError(f"{self.path} already exists; continue it with --resume, or choose another folder")
        make_folder(self.path)

    @contextmanager
    def claimed(self, wait_seconds: float = 0) -> Iterator[None]:
        """Lock the folder against other processes, and delete what one that was killed left half written."""
        with locked(self.path, wait_seconds):
            leftovers = [*self.path.glob(f"{_PARTIAL}*"), *self.path.glob(f"{checkpoints.FOLDER}/{_PARTIAL}*")]
            for leftover in leftovers:
                shutil.rmtree(leftover, ignore_errors=True)
            yield

    def log_worker(self, node_id: str) -> None:
        """Record where the run is being trained, for whoever has to find the process."""
        log = self.path / "workers.log"
        with writing(log), log.open("a") as file:
            file.write(f"node {node_id} host {socket.gethostname()} pid {os.getpid()}\n")

    # The settings.

    def write_settings(self, settings: Settings) -> None:
        write_text(self.config_file, yaml.safe_dump(settings.model_dump(), sort_keys=False))

    def read_settings(self) -> Settings:
        """Return the settings exactly as they were stored, without applying today's presets."""
        content = read_mapping(self.config_file)
        check_version(content.get("version"), VERSION, self.config_file)
        return Settings.parse(content, "setting")

    def settings_for_resuming(self, changes: Mapping[str, Any]) -> Settings:
        """Return the settings to resume with: the stored ones with `changes`, if those are allowed on resuming."""
        stored = self.read_settings()
        requested = Settings.parse(override(stored.model_dump(), canonical(changes)), "setting")
        check_resumable(stored, requested)
        return resolve(override(stored.model_dump(), changes))

    # Checkpoints and policies.

    def save_checkpoint(self, iteration: int, save: Callable[[Path], Any]) -> None:
        """Write a checkpoint atomically, by calling `save` with a path, and delete the older ones but one."""
        with writing(self.progress_file), self.progress_file.open("a") as file:
            os.fsync(file.fileno())  # or a crash could leave a checkpoint without the rows that led to it
        with atomic(self.path / checkpoints.FOLDER / f"{iteration:06d}") as scratch:
            save(scratch)
        for old in checkpoints.of_run(self.path)[:-_KEPT_CHECKPOINTS]:
            # Renamed first, a half-deleted checkpoint cannot be taken for a damaged one.
            hidden = old.rename(old.with_name(f"{_PARTIAL}{old.name}"))
            shutil.rmtree(hidden)

    def latest_checkpoint(self) -> Path | None:
        """Return the last intact checkpoint, if there is one, and move aside the damaged ones after it."""
        intact = self._last_intact_checkpoint()
        for checkpoint in reversed(checkpoints.of_run(self.path)):
            if intact and checkpoint == intact.path:
                break
            checkpoint.rename(checkpoint.with_name(f"{checkpoint.name}-damaged-{uuid.uuid4().hex[:4]}"))
        return intact.path if intact else None

    def has_checkpoint(self) -> bool:
        return self._last_intact_checkpoint() is not None

    def is_finished(self, settings: Settings) -> bool:
        """Return whether the last intact checkpoint has reached the length of training or the `patience`."""
        checkpoint = self._last_intact_checkpoint()
        if checkpoint is None:
            return False
        if settings.is_out_of_patience(checkpoint.validations_since_best):
            return True
        if settings.minutes is not None:
            return checkpoint.seconds >= 60 * settings.minutes
        assert settings.iterations is not None
        return checkpoint.iteration >= settings.iterations

    def _last_intact_checkpoint(self) -> _IntactCheckpoint | None:
        """Verify the checkpoints from the last one back, with a warning for each that is damaged."""
        candidates = checkpoints.of_run(self.path)
        while candidates:
            path = candidates.pop()
            try:
                manifest = checkpoints.verify(path)
            except checkpoints.DamagedError as error:
                fallback = f"goes on from {candidates[-1].name}" if candidates else "starts again"
                user_warnings.warn(f"{error.cause}; the run {fallback}")
            else:
                since_best = manifest.get("validations_since_best", 0)  # not in version 1
                return _IntactCheckpoint(path, manifest["iteration"], manifest["seconds"], since_best)
        return None

    def keep_policy(self, iteration: int, policy: PolicyFile) -> None:
        """Store a policy for good, as a point of a learning curve."""
        make_folder(self.path / _POLICIES)
        policy.write(self.path / _POLICIES / f"{iteration:06d}.safetensors")

    def kept_policies(self) -> list[Path]:
        """List the files that `keep_policy` wrote, oldest first. Each is named by its iteration."""
        return sorted((self.path / _POLICIES).glob("[0-9]*.safetensors"))

    def keep_best_policy(self, policy: PolicyFile | None) -> None:
        """Store the best policy so far. None deletes one that an interrupted run found after its last checkpoint."""
        if policy is None:
            self.best_policy_file.unlink(missing_ok=True)
        else:
            policy.write(self.best_policy_file)

    def mesh_picture_file(self, iteration: int) -> Path:
        return self.path / "meshes" / f"{iteration:06d}.png"

    # The log.

    def log(self, row: dict[str, float]) -> None:
        """Append a row, which has a value for each of `COLUMNS`."""
        with writing(self.progress_file), self.progress_file.open("a") as file:
            file.write(",".join(f"{row[column]:.9g}" for column in COLUMNS) + "\n")

    def progress(self) -> list[dict[str, str]]:
        """Read the log's rows as text, without a last one that a crash cut short."""
        text = self.progress_file.read_text(encoding="utf-8-sig") if self.progress_file.exists() else ""
        complete_lines = text[: text.rfind("\n") + 1]
        return list(csv.DictReader(io.StringIO(complete_lines)))

    def checkpointed_rows(self) -> list[dict[str, float]]:
        """Read the log's rows as numbers, up to the last intact checkpoint."""
        checkpoint = self._last_intact_checkpoint()
        rows = [_as_numbers(row) for row in self.progress()]
        return [row for row in rows if checkpoint and row["iteration"] <= checkpoint.iteration]

    def truncate_log(self, iteration: int) -> None:
        """Drop the rows after an iteration, which a resumed run will write again. A new log gets its header."""
        rows = [row for row in self.progress() if int(row["iteration"]) <= iteration]
        kept = [[row.get(column, "nan") for column in COLUMNS] for row in rows]
        write_text(self.progress_file, "".join(",".join(cells) + "\n" for cells in [COLUMNS, *kept]))


def _as_numbers(row: dict[str, str]) -> dict[str, float]:
    return {column: float(row.get(column, math.nan)) for column in COLUMNS} | {"iteration": int(row["iteration"])}
