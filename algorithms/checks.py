"""Check a user's parts before training with them."""

from dataclasses import replace
from typing import Any

import numpy as np

from asmr import plugins, user_warnings
from asmr.algorithms import presets
from asmr.algorithms.settings import Settings, resolve
from asmr.envs.features.extra import extra_columns
from asmr.envs.features.inputs import FeatureView
from asmr.envs.settings import EnvSettings
from asmr.envs.swarm import SwarmEnv
from asmr.envs.tasks import get_task, is_built_in
from asmr.envs.tasks.checks import check_task
from asmr.envs.tasks.names import member_names
from asmr.errors import InputError

# The trial episode is short, and has a coarse reference, so that it takes a moment.
_TRIAL_STEPS = _TRIAL_REFERENCE_DEPTH = 2
_SETTINGS_OF_BUILT_IN_NETWORKS = ("width", "message_steps", "initialisation")


def check_parts(**settings: Any) -> None:
    """Try a run's task, network, reward, features, mapping and callbacks in a short episode. It starts no Ray.

    Args:
        **settings: Those of `asmr train`, by name. A part is `MODULE:NAME`, or the function or class itself.

    Raises:
        InputError: With the part, and what is wrong with it.
    """
    check_run(resolve(settings))


def check_run(settings: Settings) -> None:
    """Check those parts of a run that are the user's own."""
    if not is_built_in(settings.task):
        _check_task(settings)
    elif settings.task_name != settings.task:
        get_task(settings.task_name).problem("training", 0)  # refuses a mesher that is not installed
    if settings.plugins:
        _check_plugins(settings)


def _check_task(settings: Settings) -> None:
    task = get_task(settings.task_name)
    n_members = len(member_names(settings.task))
    if n_members > 1 and settings.method == "adapt":
        task = replace(task, is_varied=True)  # its features serve any equation
    check_task(task)
    if settings.problems < n_members:
        user_warnings.warn(f"with problems={settings.problems}, only so many of the task's {n_members} are trained on")


def _check_plugins(settings: Settings) -> None:
    # These import torch and RLlib, which takes seconds.
    from asmr.algorithms.callbacks import NamedCallback
    from asmr.algorithms.mapping import phi
    from asmr.models.networks import check_user_network

    for name in settings.callbacks:
        NamedCallback(name)()
    with plugins.as_input_error("in a trial episode"):
        env = SwarmEnv(settings.only(EnvSettings))
        env.task = replace(env.task, steps=_TRIAL_STEPS, reference_depth=_TRIAL_REFERENCE_DEPTH)
        env.action_space.seed(0)
        env.reset(seed=0)
        for _ in range(min(env.steps, _TRIAL_STEPS)):
            observation, _, terminated, _, _ = env.step(env.action_space.sample())
            phi(np.ones(len(observation.parent)), observation.parent, settings)
            _check_features(env, settings)
            if terminated:
                break
    if settings.has_user_network:
        check_user_network(settings, env.observation_space.features)
        _warn_of_unused_settings(settings)


def _check_features(env: SwarmEnv, settings: Settings) -> None:
    first, second = (extra_columns(settings, FeatureView(env.state)) for _ in range(2))
    for name, column in first.items():
        if not np.allclose(column, second[name]):
            raise InputError(f"the {name} gave two results for one mesh, so no run with it could be repeated")


def _warn_of_unused_settings(settings: Settings) -> None:
    usual = dict(Settings()) | presets.values_for(dict(settings))
    for name in _SETTINGS_OF_BUILT_IN_NETWORKS:
        if getattr(settings, name) != usual[name]:
            user_warnings.warn(f"{name} is not passed to the network {settings.network}; use network_options")
