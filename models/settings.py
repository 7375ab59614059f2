"""The settings that define the networks."""

import json
import re
from typing import Annotated, Any, Literal

from pydantic import BeforeValidator, Field

from asmr.envs.settings import EnvSettings
from asmr.plugins import built_in_or_plugin, is_plugin

OBSERVATION_CLIP = 10.0  # standardised features are clipped to this many standard deviations
# By the setting `normalisation`. They keep a constant feature from being divided by zero.
_VARIANCE_FLOORS = {"iteration": 1e-8, "step": 1e-6}
_EXPONENT_FORM = re.compile(r"[-+]?(\d+\.?\d*|\.\d+)[eE][-+]?\d+")


def _plain_options(options: Any) -> Any:
    """Make options what they will be when they are read back from a run or a policy file."""
    if not isinstance(options, dict):
        return {} if options is None else options
    try:
        return json.loads(json.dumps(options, allow_nan=False), object_hook=_with_numbers)
    except TypeError:
        raise ValueError("only numbers, text, and lists and mappings of them can be recorded") from None


def _with_numbers(options: dict[str, Any]) -> dict[str, Any]:
    """YAML 1.1 reads 1e-3 as text."""
    return {
        key: float(value) if isinstance(value, str) and _EXPONENT_FORM.fullmatch(value) else value
        for key, value in options.items()
    }


class ModelSettings(EnvSettings):
    """All settings that are needed to run a trained policy."""

    backbone: Literal["ppo", "dqn"] = "ppo"  # the RL algorithm, not the network
    network: Annotated[str, built_in_or_plugin("mpn", "gat", "vdgn", "sage", "mlp")] = Field(
        default="mpn", description="sage has no edge features and is cheapest"
    )
    network_options: Annotated[dict[str, Any], BeforeValidator(_plain_options)] = Field(
        default={}, description="the keywords of a user's network"
    )
    width: int = Field(default=64, ge=2, le=1024, multiple_of=2)
    message_steps: int = Field(default=2, ge=0, le=16)
    edge_dropout: float = Field(default=0.1, ge=0, lt=1)
    warm_start: float = Field(
        default=0, ge=0, description="adds this times the residual estimator's log score to the logit of marking"
    )
    exploration: float = Field(default=0.35, gt=0, description="with `adapt`, the spread of the log density")
    initialisation: Literal["small", "torch"] = Field(
        default="small", description="of the heads: a policy that starts undecided, or PyTorch's default"
    )

    @property
    def has_user_network(self) -> bool:
        return is_plugin(self.network)

    @property
    def plugins_for_acting(self) -> list[str]:
        """The user's parts that a trained policy runs."""
        return [name for name in (self.network, *self.extra_features) if is_plugin(name)]

    @property
    def variance_floor(self) -> float:
        """What the normalisers add to the variance."""
        return _VARIANCE_FLOORS[self.normalisation]
