"""A user's RLlib callbacks, by name. Checkpoints pickle `NamedCallback` by this import path."""

from dataclasses import dataclass

from ray.rllib.callbacks.callbacks import RLlibCallback

from asmr import plugins
from asmr.errors import InputError


@dataclass(frozen=True)
class NamedCallback:
    """Stands for a callback class in a config. Each process imports the class when it builds its callbacks."""

    name: str

    def __call__(self) -> RLlibCallback:
        callback_class = plugins.load(self.name, "callback")
        if not (isinstance(callback_class, type) and issubclass(callback_class, RLlibCallback)):
            raise InputError(f"the callback {self.name} must be a subclass of RLlib's RLlibCallback")
        with plugins.as_input_error(f"the callback {self.name}"):
            return callback_class()
