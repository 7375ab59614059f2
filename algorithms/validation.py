"""Validation during a run: when it is due, the best policy so far, and when patience has run out."""

import math
from functools import cached_property
from typing import Any

from asmr import user_warnings
from asmr.adaptivity.failures import LoopFailure
from asmr.adaptivity.policy import Policy
from asmr.algorithms.settings import Settings
from asmr.envs.acting import ACTION_MODES
from asmr.evaluation.validation import VALIDATORS, ErrorCurve, Validator
from asmr.models.policy_file import PolicyFile


def validator_class(settings: Settings) -> type[Validator]:
    return VALIDATORS[ACTION_MODES[settings.acting].command]


class ValidationRecord:
    """Validates a run's policies, and remembers what its checkpoints must keep of that.

    Attributes:
        ratios: The error ratio of each iteration that was validated, by its number.
        best_policy: The first policy with the lowest of them.
    """

    def __init__(self, settings: Settings) -> None:
        self.settings = settings
        self.ratios: dict[int, float] = {}
        self.best_policy: PolicyFile | None = None
        self._baseline: ErrorCurve | None = None

    @cached_property
    def validator(self) -> Validator:
        return validator_class(self.settings)(self.settings.task_name, self.settings.validation_problems)

    def is_due(self, iteration: int, is_last: bool) -> bool:
        """The last iteration is validated too, so that the final policy can be the best."""
        every = self.settings.validate_every
        return every is not None and (is_last or iteration % every == 0)

    def validate(self, iteration: int, policy: PolicyFile) -> None:
        if self._baseline is None:
            self._baseline = self.validator.measure_baseline()
        try:
            self.ratios[iteration] = self.validator.error_ratio(Policy(policy), self._baseline)
        except LoopFailure as failure:  # one mesh that Mmg cannot make must not end a long run
            user_warnings.warn(f"iteration {iteration} is not validated: {failure}")
        if self.best_iteration == iteration:
            self.best_policy = policy

    @property
    def best_iteration(self) -> int:
        """The iteration of the best policy, or 0 before the first validation."""
        return min(self.ratios, key=self.ratios.__getitem__, default=0)

    @property
    def validations_since_best(self) -> int:
        best_iteration = self.best_iteration
        return sum(iteration > best_iteration for iteration in self.ratios)

    @property
    def is_out_of_patience(self) -> bool:
        return self.settings.is_out_of_patience(self.validations_since_best)

    def metrics(self) -> dict[str, float]:
        """Return the latest validation's results, or NaN before the first. Tune wants its metric in every result."""
        latest = max(self.ratios, default=0)
        return {
            "error_ratio": self.ratios.get(latest, math.nan),
            "iteration": latest,
            "best_error_ratio": self.ratios.get(self.best_iteration, math.nan),
            "best_iteration": self.best_iteration,
        }

    def get_state(self) -> dict[str, Any]:
        """Return plain data, so that checkpoints name none of these classes."""
        return {
            "problems": self.settings.validation_problems,
            "ratios": dict(self.ratios),
            "best_policy": self.best_policy and vars(self.best_policy),
            "baseline": self._baseline and vars(self._baseline),
        }

    def set_state(self, state: dict[str, Any]) -> None:
        if state["problems"] != self.settings.validation_problems:
            return  # ratios on other problems do not compare
        self.ratios = dict(state["ratios"])
        self.best_policy = state["best_policy"] and PolicyFile(**state["best_policy"])
        self._baseline = state["baseline"] and ErrorCurve(**state["baseline"])
