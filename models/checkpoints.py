"""Find and verify RLlib checkpoints. A manifest of checksums reveals damage before anything is unpickled."""

import hashlib
import json
from pathlib import Path
from typing import Any

from asmr.errors import InputError
from asmr.files import write_text
from asmr.models.policy_file import PolicyFile, policy_path
from asmr.yaml_io import check_version

VERSION = 2  # of the manifest's format; version 1 knew no validation
MANIFEST = "asmr_checkpoint.json"  # a file in each checkpoint
POLICY = "policy.safetensors"  # a file in each checkpoint
BEST_POLICY = "best.safetensors"  # a file in a run that validates, and in each of its checkpoints
FOLDER = "checkpoints"  # in a run; it holds one folder for each checkpoint, named by its iteration
TUNE_CHECKPOINT_GLOB = "checkpoint_[0-9]*"  # the folders that Tune itself saves in a trial


class DamagedError(InputError):
    """A checkpoint's files are not those that were saved."""

    def __init__(self, cause: str, advice: str = "") -> None:
        super().__init__(cause + advice)
        self.cause = cause


def write_manifest(checkpoint: Path, **facts: Any) -> None:
    """Complete a checkpoint: record the facts that can be read without unpickling, and every file's SHA-256."""
    files = sorted(path for path in checkpoint.rglob("*") if path.is_file() and path.name != MANIFEST)
    checksums = {path.relative_to(checkpoint).as_posix(): _sha256(path) for path in files}
    manifest = {"version": VERSION, **facts, "files": checksums}
    write_text(checkpoint / MANIFEST, json.dumps(manifest, indent=1))


def verify(checkpoint: Path) -> dict[str, Any]:
    """Check every file of a checkpoint against its checksum.

    Returns:
        The manifest, which has the checkpoint's `iteration`, the `seconds` of training before it, and its
        `validations_since_best`. If the checkpoint has no policy file, it has `why_no_policy`.

    Raises:
        DamagedError: If a file is missing or changed.
    """
    try:
        manifest = json.loads((checkpoint / MANIFEST).read_bytes())
        version = manifest["version"]
        checksums = dict(manifest["files"])
    except (OSError, ValueError, KeyError, TypeError):
        raise _damaged_error(checkpoint, MANIFEST) from None
    check_version(version, VERSION, checkpoint)
    for name, checksum in checksums.items():
        if not (checkpoint / name).is_file() or _sha256(checkpoint / name) != checksum:
            raise _damaged_error(checkpoint, name)
    return manifest


def of_run(run: Path) -> list[Path]:
    """List a run's checkpoints, oldest first. One that is still being written has another name, and is left out."""
    saved = [path for path in (run / FOLDER).glob("*") if path.name.isdecimal()]
    return sorted(saved, key=lambda path: int(path.name))


def load_policy(source: str | Path) -> PolicyFile:
    """Load a shipped policy, a policy file, a checkpoint, or the latest checkpoint of a run or a Tuner's trial."""
    source = policy_path(source)
    if not source.is_dir():
        return PolicyFile.read(source)
    checkpoint = _latest_checkpoint_in(source)
    if reason := verify(checkpoint).get("why_no_policy"):
        raise InputError(f"{checkpoint}: {reason}")
    return PolicyFile.read(checkpoint / POLICY)


def _latest_checkpoint_in(folder: Path) -> Path:
    """Return the latest checkpoint of a run or a trial, or `folder` itself if it is a checkpoint."""
    saved = of_run(folder) or sorted(folder.glob(TUNE_CHECKPOINT_GLOB))
    if saved:
        return saved[-1]
    if any((folder / name).exists() for name in (MANIFEST, POLICY, "learner_group")):
        return folder
    of_trials = sorted(folder.glob(f"*/{TUNE_CHECKPOINT_GLOB}"))
    advice = f"; name one of its trials, such as {of_trials[0].parent}" if of_trials else ""
    raise InputError(f"{folder}: neither a checkpoint nor a run that has one{advice}")


def _damaged_error(checkpoint: Path, name: str) -> InputError:
    run = checkpoint.parent.parent
    advice = "; move it away to fall back on the one before" if len(of_run(run)) > 1 else ""
    return DamagedError(f"the checkpoint {checkpoint} is damaged: {name} is missing or changed", advice)


def _sha256(path: Path) -> str:
    with path.open("rb") as file:
        return hashlib.file_digest(file, "sha256").hexdigest()
