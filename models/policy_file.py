"""Trained policies on disk: safetensors, with the run's config in the header. Loading one runs no code."""

import json
import os
import zlib
from dataclasses import dataclass
from importlib.resources import files
from pathlib import Path
from typing import Any

import numpy as np
import safetensors
import safetensors.numpy

from asmr import limits
from asmr.envs.acting import ACTION_MODES
from asmr.envs.observation import Observation
from asmr.envs.tasks import get_task
from asmr.errors import InputError
from asmr.files import atomic, check_file
from asmr.models.probe import probe_observation
from asmr.models.settings import ModelSettings
from asmr.yaml_io import check_version

VERSION = 2  # of the file's format; version 1 has no probe, and names no user's parts
SHIPPED = Path(str(files("asmr") / "policies"))  # the folder of the policies that come with the package
# Of the weights that acting needs. The value and target networks serve training alone.
POLICY_PREFIXES = ("policy.", "node_normaliser.", "edge_normaliser.")


def shipped_path(name: str) -> Path:
    """Return where the shipped policy of this name would be, whether or not there is one."""
    return SHIPPED / f"{name}.safetensors"


def policy_path(source: str | Path) -> Path:
    """Return the path that a user gave; or if nothing is there and it is a shipped policy's name, that policy's."""
    path = Path(source)
    shipped = shipped_path(path.name.lower())
    is_shipped_name = len(path.parts) == 1 and not os.path.exists(path) and os.path.isfile(shipped)
    return shipped if is_shipped_name else path


@dataclass(frozen=True, eq=False)
class PolicyFile:
    """The contents of a policy file. All but the weights are stored in its JSON header, under these names.

    Attributes:
        config: All settings of the run that trained it, so that the run can be repeated.
        fits: What a problem must have in common with the training problems, such as the dimension.
        span: The range of the resolution parameter in training (for ASMR++ the element penalty), coarsest end first.
        steps: The number of steps in a training episode.
        weights: The policy network and the normalisers, by their names in the state dict of `Networks`.
        probe_outputs: What the trained network gave for `probe_observation`, shape (n_cells, 2), if that is known.
        version: That of the format which it was made in.
    """

    config: dict[str, Any]
    fits: dict[str, Any]
    span: tuple[float, float]
    steps: int
    weights: dict[str, np.ndarray]
    probe_outputs: list[list[float]] | None = None
    version: int = VERSION

    @classmethod
    def of(cls, config: dict[str, Any], weights: dict[str, np.ndarray]) -> "PolicyFile":
        """Make the policy file of a run, from its settings and the state dict of its `Networks`."""
        settings = ModelSettings.picked_from(config)
        task = get_task(settings.task_name)
        problem = task.problem("training", 0, settings.problem_seed)
        policy_weights = {
            name: np.array(value, order="C") for name, value in weights.items() if name.startswith(POLICY_PREFIXES)
        }
        action_mode = ACTION_MODES[settings.acting]
        parameter_range = action_mode.parameter_range(settings, task, problem)
        return cls(
            config, action_mode.problem_signature(settings, problem), parameter_range, task.steps, policy_weights
        )

    @classmethod
    def read(cls, path: Path) -> "PolicyFile":
        """Read a policy file, and raise an `InputError` if it is damaged or of a later format."""
        check_file(path, limits.POLICY_FILE_BYTES)
        try:
            with safetensors.safe_open(path, "numpy") as file:
                header = json.loads(file.metadata()["asmr"])
                check_version(header["version"], VERSION, path)
                weights = {name: file.get_tensor(name) for name in file.keys()}  # noqa: SIM118
                described = header["config"], header["fits"], tuple(header["span"]), header["steps"]
                policy = cls(*described, weights, header.get("probe_outputs"), header["version"])
        except (safetensors.SafetensorError, KeyError, TypeError, json.JSONDecodeError, RecursionError):
            raise InputError(f"{path}: not a policy file, or a damaged one") from None
        if header.get("checksum") != policy._checksum():
            raise InputError(f"{path}: the policy file is damaged; it does not match its checksum")
        return policy

    def write(self, path: Path) -> None:
        """Write the file atomically, so that a crash leaves no half of one."""
        header = self._header() | {"checksum": self._checksum()}
        with atomic(path) as scratch:
            scratch.write_bytes(safetensors.numpy.save(self.weights, {"asmr": json.dumps(header)}))

    @property
    def settings(self) -> ModelSettings:
        # Before there was a choice, Triangle meshed every domain.
        return ModelSettings.picked_from({"mesher": "triangle"} | self.config)

    @property
    def n_features(self) -> int:
        return len(self.weights["node_normaliser.mean"])

    def probe_observation(self) -> Observation:
        """Return a made-up observation whose features are like those of the training."""
        mean, variance = self.weights["node_normaliser.mean"], self.weights["node_normaliser.variance"]
        return probe_observation(mean, variance, self.fits["dimension"])

    def _header(self) -> dict[str, Any]:
        header = {
            "version": self.version,
            "config": self.config,
            "fits": self.fits,
            "span": self.span,
            "steps": self.steps,
        }
        return header if self.probe_outputs is None else header | {"probe_outputs": self.probe_outputs}

    def _checksum(self) -> int:
        """Return the CRC-32 of the header and the weights."""
        header = json.dumps(self._header()).encode()
        tensors = [name.encode() + self.weights[name].tobytes() for name in sorted(self.weights)]
        return zlib.crc32(b"".join([header, *tensors]))
