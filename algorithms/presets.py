"""The values that a preset, a method, a backbone and a reward give to the settings that the user left open.

The defaults in `Settings` are the paper's for ASMR++ with PPO. Each rule here says when it applies and what it changes.
No two that apply together may disagree, so their order means nothing.

`choices` are the settings by name: the user's, and the defaults for the rest.
"""

from collections.abc import Callable, Iterable, Mapping
from dataclasses import dataclass
from typing import Any

from asmr.envs.settings import METHODS

# Version 1 of the settings had none of these keys, and its runs keep the defaults that they were trained with.
ADDED_IN_VERSION_2 = ("normalisation", "initialisation", "value_clipping")
# In version 1, DQN neither normalised the agent mapping nor blended in the mesh's return.
CHANGED_FOR_DQN_IN_VERSION_2 = ("normalise_mapping", "global_weight")
# Before version 3, only the feature set `paper` read a problem's own features.
ADDED_IN_VERSION_3 = ("problem_features", "mesher")

_BASELINES = ("asmr", "vdgn", "single-agent", "sweep")


@dataclass(frozen=True)
class PresetRule:
    """Values for some settings, which apply if all conditions are met."""

    conditions: dict[str, Any]  # for each setting: a value, a tuple of values, or a predicate
    values: dict[str, Any]

    def applies(self, choices: Mapping[str, Any]) -> bool:
        return all(_meets(choices[name], condition) for name, condition in self.conditions.items())


def _meets(value: Any, condition: Any) -> bool:
    if callable(condition):
        return condition(value)
    if isinstance(condition, tuple):
        return value in condition
    return value == condition


class _When:
    """Spells a rule as `_When(preset="fast").use(width=32)`."""

    def __init__(self, **conditions: Any) -> None:
        self.conditions = conditions

    def use(self, **values: Any) -> PresetRule:
        return PresetRule(self.conditions, values)


def _not(*excluded: Any) -> Callable[[Any], bool]:
    return lambda value: value not in excluded


RULES = [
    *(_When(method=name).use(acting=method.acting) for name, method in METHODS.items()),
    _When(minutes=_not(None)).use(iterations=None),
    # The preset `paper`.
    _When(preset="paper", task="poisson3d", minutes=None).use(iterations=200),
    _When(preset="paper", task="poisson-augmented").use(problems=2000),
    _When(preset="paper", version=_not(1)).use(initialisation="torch"),
    _When(preset="paper", version=_not(1), backbone="ppo", reward=_not("squared")).use(
        normalisation="step", value_clipping="batch"
    ),
    # The preset `fast`.
    _When(preset="fast").use(width=32, edge_dropout=0, epochs=2, learning_rate=2e-3, decay_learning_rate=True),
    _When(preset="fast", method=_not("adapt")).use(features="residual", message_steps=1),
    _When(preset="fast", minutes=None).use(iterations=150),
    _When(preset="fast", method=("asmr++", "asmr")).use(loss_elements=256),
    _When(preset="fast", method=_not("sweep")).use(network="sage"),
    _When(preset="fast", method=_not("sweep", "adapt")).use(minibatch=16),
    _When(preset="fast", method=_not("sweep", "adapt"), backbone="ppo").use(transitions=96),
    # The reward `squared`, which `fast` gives ASMR++.
    _When(reward="squared").use(warm_start=2.0, normalise_mapping=False, credit_hops=4, gae_lambda=0.7),
    _When(reward="squared", reward_scope="local").use(global_weight=0),
    # The method `adapt`, which chooses element sizes.
    _When(method="adapt").use(features="sizing", message_steps=2, normalise_mapping=False, global_weight=0),
    _When(method="adapt").use(problems=2000, elements_min=500, elements_max=3000, minibatch=12),
    _When(method="adapt", backbone="ppo", reward=_not("squared")).use(transitions=48, gae_lambda=1),
    # The paper's baselines.
    _When(method="asmr").use(penalty="fixed", gamma=0.99, edge_dropout=0, normalise_mapping=False),
    _When(method="asmr", preset="paper").use(infinite_horizon=True),  # at the rate of `fast` its values would diverge
    _When(method=("vdgn", "single-agent", "sweep")).use(global_weight=0, normalise_mapping=False),
    _When(method="sweep").use(network="mlp", edge_dropout=0),
    # A step of the method Sweep decides on one element, so it takes more of them.
    _When(method="sweep", backbone="ppo", preset="paper").use(transitions=512),
    _When(method="sweep", backbone="ppo", preset="fast").use(transitions=192),
    # The baselines' returns are far from the size of the networks' first outputs. In a short run, value clipping then
    # keeps the value network from reaching them, and gradient clipping leaves nothing of the policy's gradient.
    _When(preset="fast", method=_BASELINES).use(value_clip=None, gradient_clip=None),
    _When(preset="fast", method="vdgn", reward="vdgn").use(reward_scale=30, gae_lambda=1),
    _When(preset="fast", method="sweep", reward="sweep").use(reward_scale=0.01, gae_lambda=0.5, minibatch=64),
    # The ablation with a global reward.
    _When(reward_scope="global", backbone="ppo", method=("asmr++", "asmr")).use(global_weight=1),
    # DQN.
    _When(backbone="dqn").use(mapping="mean"),
    _When(backbone="dqn", method=_not("asmr++")).use(normalise_mapping=False, global_weight=0),
    _When(backbone="dqn", version=1).use(normalise_mapping=False, global_weight=0),
    _When(backbone="dqn", method=_not("sweep")).use(transitions=24),
    _When(backbone="dqn", method="sweep").use(transitions=96),
    _When(backbone="dqn", method="vdgn", preset="paper").use(learning_rate=1e-5),
]


def default_reward(choices: Mapping[str, Any]) -> str:
    """Return the reward for a user who names none. Rules depend on the reward, so it is chosen before them."""
    if (choices["method"], choices["preset"], choices["backbone"]) == ("asmr++", "fast", "ppo"):
        return "squared"
    return METHODS[choices["method"]].reward


def values_for(choices: Mapping[str, Any], rules: Iterable[PresetRule] = RULES) -> dict[str, Any]:
    """Collect the values of all rules that apply."""
    values: dict[str, Any] = {}
    for rule in rules:
        if not rule.applies(choices):
            continue
        for name, value in rule.values.items():
            if values.setdefault(name, value) != value:
                raise RuntimeError(f"two presets disagree about {name}")
    return values
