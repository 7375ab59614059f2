"""A run on disk: its config, its log and its checkpoints."""

import csv
import io
import os
import shutil
import socket
import uuid
import warnings
from collections.abc import Callable, Iterator, Mapping
from contextlib import contextmanager
from pathlib import Path
from typing import Any

import yaml

from asmr.algorithms.settings import Settings, check_continues, normalised, override, read_settings, resolve
from asmr.errors import InputError
from asmr.files import atomic, make_folder, write_text, writing
from asmr.locks import locked
from asmr.models import checkpoints
from asmr.models.policy_file import PolicyFile

COLUMNS = ("iteration", "seconds", "transitions", "return", "elements", "error", "loss", "learning_rate")
_KEPT_CHECKPOINTS = 2
_POLICIES = "policies"


class RunFolder:
    def __init__(self, path: Path) -> None:
        self.path = path.absolute()
        self.config_file, self.progress_file = self.path / "config.yaml", self.path / "progress.csv"

    def adjusted(self, changes: Mapping[str, Any]) -> Settings:
        """The settings to resume with."""
        stored = read_settings(self.config_file)
        check_continues(stored, Settings.parse(override(stored.model_dump(), normalised(changes)), "setting"))
        return resolve(override(stored.model_dump(), changes))

    def note_worker(self, node: str) -> None:
        """Record where the run is being trained, for whoever has to find the process."""
        log = self.path / "workers.log"
        with writing(log), log.open("a") as file:
            file.write(f"node {node} host {socket.gethostname()} pid {os.getpid()}\n")

    def check_free(self) -> None:
        if self.path.is_file() or any(not entry.name.startswith(".") for entry in self.path.glob("*")):
            raise InputError(f"{self.path} already exists; continue it with --resume, or choose another folder")
        make_folder(self.path)

    @contextmanager
    def claimed(self, patience: float = 0) -> Iterator[None]:
        """Keep other processes out, and clear away what one that was killed left half written."""
        with locked(self.path, patience):
            for partial in [*self.path.glob(".partial-*"), *self.path.glob(f"{checkpoints.FOLDER}/.partial-*")]:
                shutil.rmtree(partial, ignore_errors=True)
            yield

    def write_settings(self, settings: Settings) -> None:
        write_text(self.config_file, yaml.safe_dump(settings.model_dump(), sort_keys=False))

    def latest_checkpoint(self) -> Path | None:
        """The last whole one. Damaged ones after it are moved aside."""
        whole = self._last_whole()
        for damaged in checkpoints.of_run(self.path)[::-1]:
            if whole and damaged == whole[0]:
                break
            damaged.rename(damaged.with_name(f"{damaged.name}-damaged-{uuid.uuid4().hex[:4]}"))
        return whole and whole[0]

    def has_checkpoint(self) -> bool:
        return self._last_whole() is not None

    def saved_rows(self) -> list[dict[str, float]]:
        """The log up to the last whole checkpoint."""
        whole = self._last_whole()
        rows = [
            {key: float(text) for key, text in row.items()} | {"iteration": int(row["iteration"])}
            for row in self.progress()
        ]
        return [row for row in rows if whole and row["iteration"] <= whole[1]["iteration"]]

    def _last_whole(self) -> tuple[Path, dict[str, Any]] | None:
        saved = checkpoints.of_run(self.path)
        while saved:
            checkpoint = saved.pop()
            try:
                return checkpoint, checkpoints.verify(checkpoint)
            except checkpoints.DamagedError as error:
                instead = f"goes on from {saved[-1].name}" if saved else "starts again"
                warnings.warn(f"{error.cause}; the run {instead}", stacklevel=1)
        return None

    def is_finished(self, settings: Settings) -> bool:
        if (whole := self._last_whole()) is None:
            return False
        manifest = whole[1]
        if settings.minutes is not None:
            return manifest["seconds"] >= 60 * settings.minutes
        return manifest["iteration"] >= settings.iterations

    def save_checkpoint(self, iteration: int, save: Callable[[Path], Any]) -> None:
        with writing(self.progress_file), self.progress_file.open("a") as file:
            os.fsync(file.fileno())  # or a crash could leave a checkpoint without the rows that led to it
        with atomic(self.path / checkpoints.FOLDER / f"{iteration:06d}") as scratch:
            save(scratch)
        for old in checkpoints.of_run(self.path)[:-_KEPT_CHECKPOINTS]:
            shutil.rmtree(old.rename(old.with_name(f".partial-{old.name}")))

    def keep_policy(self, iteration: int, policy: PolicyFile) -> None:
        make_folder(self.path / _POLICIES)
        policy.write(self.path / _POLICIES / f"{iteration:06d}.safetensors")

    def kept_policies(self) -> list[Path]:
        """Each is named by its iteration."""
        return sorted((self.path / _POLICIES).glob("[0-9]*.safetensors"))

    def progress(self) -> list[dict[str, str]]:
        """The log's rows, without a last one that a crash cut short."""
        text = self.progress_file.read_text(encoding="utf-8-sig") if self.progress_file.exists() else ""
        return list(csv.DictReader(io.StringIO(text[: text.rfind("\n") + 1])))

    def rewind(self, iteration: int) -> None:
        """Drop the rows after a checkpoint, which the resumed run will write again."""
        rows = [COLUMNS, *(row.values() for row in self.progress() if int(row["iteration"]) <= iteration)]
        write_text(self.progress_file, "".join(",".join(row) + "\n" for row in rows))

    def log(self, row: dict[str, float]) -> None:
        with writing(self.progress_file), self.progress_file.open("a") as file:
            file.write(",".join(f"{row[column]:.9g}" for column in COLUMNS) + "\n")
