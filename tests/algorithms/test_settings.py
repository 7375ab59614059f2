"""Resolving and checking a run's settings."""

import pytest
from support.helpers import ROOT

from asmr import InputError
from asmr.algorithms.settings import Settings, resolve


@pytest.mark.parametrize("method", ["asmr++", "asmr", "vdgn", "sweep", "single-agent"])
@pytest.mark.parametrize("backbone", ["ppo", "dqn"])
@pytest.mark.parametrize("preset", ["fast", "paper"])
def test_a_resolved_config_resolves_to_itself(method, backbone, preset):
    settings = resolve({"method": method, "backbone": backbone, "preset": preset.upper(), "minutes": "1e-1"})
    assert resolve(settings.model_dump()) == settings


@pytest.mark.parametrize(
    ("given", "cause"),
    [
        ({"widht": 3}, "unknown setting 'widht'; known: .*width"),
        ({"gamma": 1.5}, "gamma: input should be less than or equal to 1"),
        ({"minutes": float("nan")}, "minutes"),
        ({"iterations": True}, "iterations"),
        ({"method": "zz"}, "method: input should be 'asmr"),
        ({"iterations": 3, "minutes": 1}, "either iterations or minutes"),
        ({"alpha_min": 2, "alpha_max": 1}, "must not be above"),
        ({"method": "sweep", "network": "gat"}, "needs network=mlp"),
        ({"method": "vdgn", "reward": "max"}, "no resolution parameter that fits"),
        ({"method": "vdgn", "reward_scope": "global"}, "one number for the mesh"),
        ({"method": "single-agent", "penalty": "uniform"}, "no element penalty"),
        ({"backbone": "dqn", "reward": "squared"}, "needs PPO"),
        ({"backbone": "dqn", "credit_hops": 1}, "DQN has no advantages"),
        ({"learners": 2, "gpus": 0.5}, "cannot share a GPU"),
        ({"features": "paper"}, "warm_start follows"),
        ({"edge_dropout": 0.1}, "no edge states"),
        ({"runners": 7}, "divide evenly"),
        ({"version": 4}, "format version 4"),
        ({"patience": 3}, "needs validate_every"),
        ({"method": "adapt", "entropy_weight": 0.1}, "entropy bonus is for PPO with marks"),
    ],
)
def test_refusal_gives_the_reason(given, cause):
    with pytest.raises(InputError, match=cause):
        resolve(given)


def test_every_setting_is_documented():
    manual = (ROOT / "docs" / "training.md").read_text()
    assert [name for name in Settings.model_fields if f"`{name}`" not in manual] == []
