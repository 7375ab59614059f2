"""Keep RLlib's config attributes and our settings in step.

An attribute that users set through RLlib's setters is one of three things:

- the counterpart of a setting, such as `lr`: its value becomes the setting's;
- an `RLlibOption`, which changes the training but has no counterpart: it is recorded in the setting `rllib`;
- one that our learners and connectors never read: it is refused, since it would silently do nothing.

Any other attribute is left to RLlib. `config` is an `ASMRConfig` or an `ASMRDQNConfig` throughout.
"""

from collections.abc import Iterable, Mapping
from typing import Any, get_args

from ray.rllib.algorithms import AlgorithmConfig
from ray.rllib.core.rl_module.rl_module import RLModuleSpec
from ray.tune.search.sample import Domain

from asmr.algorithms.settings import RLlibOption
from asmr.envs.settings import EnvSettings
from asmr.errors import InputError, unknown
from asmr.models.module import SwarmModule
from asmr.models.settings import ModelSettings

# From RLlib's attribute to the setting that has the same value.
_COMMON_COUNTERPARTS = {
    "lr": "learning_rate",
    "gamma": "gamma",
    "grad_clip": "gradient_clip",
    "num_env_runners": "runners",
    "num_learners": "learners",
    "num_gpus_per_learner": "gpus",
}
_COUNTERPARTS = {
    "ppo": {
        **_COMMON_COUNTERPARTS,
        "lambda_": "gae_lambda",
        "clip_param": "clip",
        "vf_loss_coeff": "value_weight",
        "entropy_coeff": "entropy_weight",
        "num_epochs": "epochs",
        "minibatch_size": "minibatch",
    },
    "dqn": {
        **_COMMON_COUNTERPARTS,
        "train_batch_size_per_learner": "minibatch",
        "num_steps_sampled_before_learning_starts": "replay_start",
        "min_sample_timesteps_per_iteration": "transitions",
    },
}
# From RLlib's attribute to the setting that follows from it by a formula: PPO's batch size, and DQN's tau.
_CONVERTED_COUNTERPARTS = {"train_batch_size_per_learner": "transitions", "tau": "polyak"}

_NO_SUCH_TERM = "the swarm's loss has no such term"
_NOT_READ = "the swarm's learner does not read it"
_NO_CONNECTOR = "the swarm does without RLlib's usual connectors"
# From each attribute that would have no effect to the reason, or to what to use instead.
_INEFFECTIVE = {
    **dict.fromkeys(["use_kl_loss", "kl_coeff", "kl_target"], _NO_SUCH_TERM),
    **dict.fromkeys(["use_critic", "use_gae", "n_step", "double_q", "dueling", "epsilon", "hiddens"], _NOT_READ),
    **dict.fromkeys(["num_atoms", "noisy", "td_error_loss_fn", "target_network_update_freq"], _NOT_READ),
    **dict.fromkeys(["clip_rewards", "clip_actions", "normalize_actions", "observation_filter"], _NO_CONNECTOR),
    "model": "use .swarm(network=..., width=...)",
    "num_gpus": "use .swarm(gpus=...)",
    "vf_clip_param": "use .swarm(value_clip=...)",
    "train_batch_size": "use train_batch_size_per_learner, or .swarm(transitions=...)",
    "entropy_coeff_schedule": "give entropy_coeff a number",
    "lr_schedule": "use .swarm(decay_learning_rate=True)",
}


def is_search_space(value: object) -> bool:
    """Return whether the value is one of Tune's, such as `tune.uniform(...)` or `tune.grid_search(...)`."""
    return isinstance(value, Domain) or (isinstance(value, Mapping) and "grid_search" in value)


def settings_for_attributes(attributes: Iterable[str], backbone: str) -> list[str]:
    """Return the names of the settings that are the counterparts of these attributes, for those that have one."""
    counterparts = _CONVERTED_COUNTERPARTS | _COUNTERPARTS[backbone]
    return [counterparts[name] for name in attributes if name in counterparts]


def changed_settings(config: Any) -> dict[str, Any]:
    """Return the settings that have been set through RLlib's setters, with their new values. The seed is left out."""
    settings = config.settings
    current = _settings_in_attributes(config)
    changed = {name: value for name, value in current.items() if value != settings.get(name, value)}
    # A value that the preset had already was still chosen, and must outlast a change of the preset.
    confirmed = {name: settings[name] for name in [*config.named, *config._model_config] if name in settings}
    return confirmed | changed


def apply_options(config: Any, previous: Mapping[str, Any], options: Mapping[Any, Any]) -> None:
    """Write the setting `rllib` into the config. Options that are only in `previous` return to their defaults."""
    for name in {*previous, *options}:
        if name not in _option_names(config):
            raise InputError(f"rllib: {name} is not for the backbone {config.backbone}, or a setting stands for it")
        default = getattr(_default_config(config), name)
        setattr(config, name, options.get(name, default))


def refuse_ineffective_options(config: AlgorithmConfig) -> None:
    """Raise an `InputError` if an attribute has been set that would have no effect."""
    defaults = _default_config(config)
    for name, reason in _INEFFECTIVE.items():
        if hasattr(defaults, name) and getattr(config, name) != getattr(defaults, name):
            raise InputError(f"RLlib's {name} would have no effect: {reason}")


def _settings_in_attributes(config: Any) -> dict[str, Any]:
    """Read the settings back from RLlib's attributes."""
    if isinstance(config.lr, list | tuple):
        raise InputError("lr cannot be a schedule; give a number, and .swarm(decay_learning_rate=True) for a decay")
    if isinstance(getattr(config, "entropy_coeff", None), list | tuple):
        raise InputError("entropy_coeff cannot be a schedule; give a number")
    values = {setting: getattr(config, name) for name, setting in _COUNTERPARTS[config.backbone].items()}
    values |= _changed_in_module_spec(config)
    for mapping, schema in [(config.env_config, EnvSettings), (config._model_config, ModelSettings)]:
        if unknown_names := mapping.keys() - schema.model_fields.keys():
            raise unknown("setting", unknown_names.pop(), schema.model_fields)
        values |= {
            name: value for name, value in mapping.items() if name not in values or value != config.settings.get(name)
        }
    values |= _converted_for_ppo(config) if config.backbone == "ppo" else _converted_for_dqn(config)
    values["rllib"] = _recorded_options(config)
    return values


def module_spec(config: Any) -> RLModuleSpec:
    """Return the config's module spec, which may be a user's. Raise an `InputError` if it is not for our module."""
    spec = config._rl_module_spec or RLModuleSpec()
    if not isinstance(spec, RLModuleSpec) or not issubclass(spec.module_class or SwarmModule, SwarmModule):
        raise InputError(
            "the swarm trains one module, a SwarmModule; for other layers use .swarm(network='MODULE:NAME')"
        )
    if not isinstance(spec.model_config or {}, dict):
        raise InputError("the model_config of the swarm's module is a dict of settings")
    return spec


def _changed_in_module_spec(config: Any) -> dict[str, Any]:
    """The spec of a subclass may have further keys of its own."""
    spec = module_spec(config)
    model_config = dict(spec.model_config or {})
    unknown_names = model_config.keys() - ModelSettings.model_fields.keys()
    if unknown_names and spec.module_class in (None, SwarmModule):
        raise unknown("setting", unknown_names.pop(), ModelSettings.model_fields)
    return {
        name: value
        for name, value in model_config.items()
        if name not in unknown_names and value != config.settings.get(name)
    }


def _converted_for_ppo(config: Any) -> dict[str, Any]:
    """Return `transitions`, the batch of all learners together, if their batch size or their number was changed."""
    settings = config.settings
    batch_size = config.train_batch_size_per_learner
    applied_batch_size = settings["transitions"] // max(settings["learners"], 1)
    if batch_size == applied_batch_size and config.num_learners == settings["learners"]:
        return {}
    _refuse_search_space("train_batch_size_per_learner", batch_size)
    _refuse_search_space("num_learners", config.num_learners)
    return {"transitions": batch_size * max(config.num_learners, 1)}


def _converted_for_dqn(config: Any) -> dict[str, Any]:
    values = {"replay_capacity": config.replay_buffer_config["capacity"]}
    if config.tau != 1 - config.settings["polyak"]:  # converting back an unchanged tau could round to another polyak
        _refuse_search_space("tau", config.tau)
        values["polyak"] = 1 - config.tau
    return values


def _recorded_options(config: Any) -> dict[str, Any]:
    """Return the new value of the setting `rllib`: the options that it has now, and any not at their default."""
    defaults = _default_config(config)
    already_recorded = config.settings.get("rllib", {})
    options = {}
    for name in _option_names(config):
        value = getattr(config, name)
        if is_search_space(value):
            continue  # it stays in RLlib's attribute, where Tune finds it
        if name in already_recorded or value != getattr(defaults, name):
            options[name] = value
    return options


def _option_names(config: Any) -> list[str]:
    """List the `RLlibOption`s that the config's backbone has, and that are not the counterpart of a setting there."""
    counterparts = _COUNTERPARTS[config.backbone]
    return [name for name in get_args(RLlibOption) if hasattr(config, name) and name not in counterparts]


def _default_config(config: Any) -> AlgorithmConfig:
    return type(config)()


def _refuse_search_space(name: str, value: Any) -> None:
    if is_search_space(value):
        raise InputError(f"call .swarm() before giving {name} a search space")
