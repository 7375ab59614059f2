"""Make the policy file of a learner's module, and check that the file acts as the module does."""

from dataclasses import replace
from typing import Any

import numpy as np
import torch
from ray.rllib.core.columns import Columns

from asmr.adaptivity.policy import Policy
from asmr.envs.observation import Observation
from asmr.errors import InputError
from asmr.models.module import SwarmModule
from asmr.models.policy_file import PolicyFile
from asmr.models.probe import outputs_agree

WEIGHT_PREFIX = "networks."  # of the module's names for the weights of its `Networks`


class UnexportableError(InputError):
    """A module does something that no policy file can hold."""


def policy_file_of(module: SwarmModule, settings: dict[str, Any]) -> PolicyFile:
    """Return the module's policy, with its outputs for the probe, which `asmr export` checks again."""
    weights = {name: value.cpu().numpy() for name, value in module.networks.state_dict().items()}
    file = PolicyFile.of(settings, weights)
    probe = file.probe_observation()
    try:
        policy = Policy(file)
        policy.check_weights()
        outputs = policy.network_outputs(probe)
    except InputError as error:
        raise _unexportable(module, str(error)) from None
    if not np.isfinite(outputs).all():
        raise UnexportableError("the policy's outputs are not finite: the training has diverged")
    if not _acts_by(module, probe, outputs):
        raise _unexportable(module, "the file would act otherwise")
    return replace(file, probe_outputs=outputs.tolist())


@torch.no_grad()
def _acts_by(module: SwarmModule, observation: Observation, outputs: np.ndarray) -> bool:
    """Tell whether the module's greedy actions, and their probabilities, are those that follow from the outputs."""
    decision = module.forward_inference({Columns.OBS: [observation]})
    actions = torch.as_tensor(decision[Columns.ACTIONS][0])
    distribution = module.networks.distribution
    dist_inputs = torch.as_tensor(outputs)
    greedy_actions = distribution.mode(dist_inputs)
    if actions.is_floating_point():
        return outputs_agree(actions.numpy(), greedy_actions.numpy())

    def log_probabilities(marks: torch.Tensor, temperature: float = 1) -> np.ndarray:
        return distribution.log_probabilities(dist_inputs / temperature, marks.bool(), [len(marks)]).numpy()

    # Marks are compared by their probabilities, so that rounding may break a tie either way.
    if not outputs_agree(log_probabilities(actions), log_probabilities(greedy_actions)):
        return False
    if Columns.ACTION_LOGP not in decision:
        return True
    temperature = float(module.temperature)  # a low one magnifies rounding, which the product below undoes
    expected = log_probabilities(actions, temperature)
    return outputs_agree(temperature * decision[Columns.ACTION_LOGP][0], temperature * expected)


def _unexportable(module: SwarmModule, reason: str) -> UnexportableError:
    return UnexportableError(
        f"no policy file can hold the module {type(module).__name__}: {reason}; "
        "put your layers into a network of your own, and name that in the setting `network`"
    )
