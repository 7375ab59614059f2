"""Tune's MLflow and W&B loggers, from their arguments in a sweep file."""

import importlib
import os
from pathlib import Path
from typing import Any

from ray.air.integrations.mlflow import MLflowLoggerCallback
from ray.air.integrations.wandb import WandbLoggerCallback, _WandbLoggingActor
from ray.tune.logger import LoggerCallback

from asmr.algorithms.search import Loggers
from asmr.errors import InputError


class _FlushingActor(_WandbLoggingActor):
    def run(self) -> None:
        """Tune kills the actor as soon as this returns, and an offline run may not be on the disk by then."""
        super().run()
        self._wandb.teardown()


class _Wandb(WandbLoggerCallback):
    _logger_actor_cls = _FlushingActor


def _mlflow(arguments: dict[str, Any], folder: Path) -> LoggerCallback:
    return MLflowLoggerCallback(**arguments)


def _wandb(arguments: dict[str, Any], folder: Path) -> LoggerCallback:
    if mode := arguments.get("mode"):  # or Tune asks for a key, even to work offline
        os.environ["WANDB_MODE"] = str(mode)
    # Left to itself, it writes to Ray's temporary folder.
    place = Path(arguments.get("dir") or os.environ.get("WANDB_DIR") or folder)
    return _Wandb(**arguments | {"dir": str(place.absolute())})


_BUILDERS = {"mlflow": _mlflow, "wandb": _wandb}


def build(loggers: Loggers, folder: Path) -> dict[str, LoggerCallback]:
    """The callbacks by name. Nothing is contacted or written yet."""
    callbacks = {}
    for name, arguments in loggers:
        if arguments is None:
            continue
        try:
            importlib.import_module(name)
            callbacks[name] = _BUILDERS[name](arguments, folder)
        except ImportError:
            raise InputError(f"the logger {name} needs its package: pip install {name}") from None
        except TypeError as error:
            raise InputError(f"the logger {name}: {error}") from None
    return callbacks


def connect(callbacks: dict[str, LoggerCallback]) -> None:
    """Tune would find a missing key or a refused store only after all references are solved."""
    for name, callback in callbacks.items():
        try:
            callback.setup()
        except Exception as error:  # each package has its own kinds
            raise InputError(f"the logger {name} cannot start: {error}") from None
