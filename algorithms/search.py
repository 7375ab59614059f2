"""The sections of a sweep file that mirror Tune's features: `search`, `scheduler` and `loggers`. It imports no Ray."""

import math
import zlib
from collections.abc import Mapping
from typing import Any, Literal

import numpy as np
from pydantic import Field

from asmr.errors import InputError, shortened, unknown
from asmr.yaml_io import Schema

_DISTRIBUTIONS = ("uniform", "loguniform", "randint", "choice")  # named as Tune's
_SIGNIFICANT_DIGITS = 4  # of a drawn number, so that it is short enough to read and to type again


class SchedulerSettings(Schema):
    """Which of Tune's schedulers stops poor trials early, and by what metric."""

    name: Literal["asha", "median"] = "asha"
    metric: Literal["return", "error", "loss", "validation/error_ratio", "validation_error_ratio"] = "return"
    grace_period: int = Field(default=10, ge=1, description="iterations before a trial may be stopped")
    reduction_factor: float = Field(default=3, gt=1, description="ASHA's")

    @property
    def column(self) -> str:
        """The metric's name in a run's log."""
        return self.metric.replace("/", "_")


class LoggerArguments(Schema):
    """The keyword arguments of Tune's logger callbacks. None leaves a logger out."""

    mlflow: dict[str, Any] | None = None
    wandb: dict[str, Any] | None = None


def draw_settings(spaces: Mapping[str, Any], sample: int) -> dict[str, Any]:
    """Draw one sample of a random search.

    Each value depends only on the setting's name and space and on the sample's number. So a resumed sweep draws the
    same values again, and may add samples.

    Args:
        spaces: For each setting a search space, such as {"loguniform": [1e-4, 1e-2]}.
        sample: The number of the sample, from 0.
    """
    return {key: _draw(key, space, sample) for key, space in spaces.items()}


def _draw(key: str, space: Any, sample: int) -> Any:
    """Draw a value by inverse transform sampling."""
    distribution, arguments = _parse_space(key, space)
    # RandomState's stream is the same in every release of NumPy.
    quantile = np.random.RandomState([zlib.crc32(key.encode()), sample]).random_sample()
    if distribution == "choice":
        return arguments[int(quantile * len(arguments))]
    low, high = _parse_bounds(key, arguments, must_be_positive=distribution == "loguniform")
    if distribution == "randint":
        return math.floor(low + quantile * (high - low))
    value = low * (high / low) ** quantile if distribution == "loguniform" else low + quantile * (high - low)
    return float(f"{value:.{_SIGNIFICANT_DIGITS}g}")


def _parse_space(key: str, space: Any) -> tuple[str, list]:
    if not isinstance(space, dict) or len(space) != 1:
        raise InputError(f"search: {key} must be like {{loguniform: [1e-4, 1e-2]}}, not {shortened(space)}")
    distribution, arguments = next(iter(space.items()))
    if distribution not in _DISTRIBUTIONS:
        raise unknown(f"search space for {key}", distribution, _DISTRIBUTIONS)
    if not isinstance(arguments, list) or not arguments:
        raise InputError(f"search: {key} needs a list after {distribution}")
    return distribution, arguments


def _parse_bounds(key: str, arguments: list, must_be_positive: bool) -> tuple[float, float]:
    try:
        low, high = map(float, arguments)
    except (TypeError, ValueError):
        low = high = math.nan  # fails the test below
    floor = 0 if must_be_positive else -math.inf
    if not floor < low < high < math.inf:
        number = "positive number" if must_be_positive else "number"
        raise InputError(f"search: {key} needs a lower and a higher {number}")
    return low, high
