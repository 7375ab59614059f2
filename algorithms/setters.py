"""RLlib's own setters: which of them stand for a setting of ours, and which would do nothing."""

from collections.abc import Iterable, Mapping
from typing import Any, get_args

from ray.rllib.algorithms import AlgorithmConfig
from ray.tune.search.sample import Domain

from asmr.algorithms.settings import RLlibOption
from asmr.envs.settings import EnvSettings
from asmr.errors import InputError, unknown
from asmr.models.settings import ModelSettings

# From RLlib's attribute to our setting, for both backbones and for each.
_SHARED = {
    "lr": "learning_rate",
    "gamma": "gamma",
    "grad_clip": "gradient_clip",
    "num_env_runners": "runners",
    "num_learners": "learners",
    "num_gpus_per_learner": "gpus",
}
_MIRRORS = {
    "ppo": _SHARED
    | {
        "lambda_": "gae_lambda",
        "clip_param": "clip",
        "vf_loss_coeff": "value_weight",
        "num_epochs": "epochs",
        "minibatch_size": "minibatch",
    },
    "dqn": _SHARED
    | {
        "train_batch_size_per_learner": "minibatch",
        "num_steps_sampled_before_learning_starts": "replay_start",
        "min_sample_timesteps_per_iteration": "transitions",
    },
}
_NO_SUCH_TERM = "the swarm's loss has no such term"
_FIXED = "the swarm's learner does not read it"
_NO_CONNECTOR = "the swarm does without RLlib's usual connectors"
_REFUSED = {
    **dict.fromkeys(["entropy_coeff", "entropy_coeff_schedule", "use_kl_loss", "kl_coeff", "kl_target"], _NO_SUCH_TERM),
    **dict.fromkeys(["use_critic", "use_gae", "n_step", "double_q", "dueling", "epsilon", "hiddens"], _FIXED),
    **dict.fromkeys(["num_atoms", "noisy", "td_error_loss_fn", "target_network_update_freq"], _FIXED),
    **dict.fromkeys(["clip_rewards", "clip_actions", "normalize_actions", "observation_filter"], _NO_CONNECTOR),
    "model": "use .swarm(network=..., width=...)",
    "num_gpus": "use .swarm(gpus=...)",
    "vf_clip_param": "use .swarm(value_clip=...)",
    "train_batch_size": "use train_batch_size_per_learner, or .swarm(transitions=...)",
    "lr_schedule": "use .swarm(decay_learning_rate=True)",
}


def is_search_space(value: object) -> bool:
    return isinstance(value, Domain) or (isinstance(value, Mapping) and "grid_search" in value)


def settings_behind(names: Iterable[str], backbone: str) -> list[str]:
    """Those that these attributes of RLlib's stand for."""
    batch = {"train_batch_size_per_learner": "transitions", "tau": "polyak"}
    mirrors = batch | _MIRRORS[backbone]
    return [mirrors[name] for name in names if name in mirrors]


def changed_settings(config: Any) -> dict[str, Any]:
    """The settings whose counterparts in RLlib have been set. The seed is not among them."""
    settings = config.settings
    if isinstance(config.lr, list | tuple):
        raise InputError("lr cannot be a schedule; give a number, and .swarm(decay_learning_rate=True) for a decay")
    values = {setting: getattr(config, name) for name, setting in _MIRRORS[config.backbone].items()}
    for given, kind in [(config.env_config, EnvSettings), (config._model_config, ModelSettings)]:
        if strangers := given.keys() - kind.model_fields.keys():
            raise unknown("setting", strangers.pop(), kind.model_fields)
        values |= given
    if config.backbone == "ppo":
        batch = config.train_batch_size_per_learner
        if (
            batch != settings["transitions"] // max(settings["learners"], 1)
            or values["learners"] != settings["learners"]
        ):
            values["transitions"] = _all_learners(batch, values["learners"])
    else:
        values["replay_capacity"] = config.replay_buffer_config["capacity"]
        if config.tau != 1 - settings["polyak"]:
            values["polyak"] = 1 - _plain("tau", config.tau)
    values["rllib"] = _unusual_options(config)
    # A value that the preset had already was still chosen, and must outlast a change of the preset.
    chosen = {name: settings[name] for name in [*config.named, *config._model_config] if name in settings}
    return chosen | {name: value for name, value in values.items() if value != settings.get(name, value)}


def apply_options(config: Any, earlier: Mapping[str, Any], options: Mapping[Any, Any]) -> None:
    for name in {*earlier, *options}:
        if name not in _options_of(config):
            raise InputError(f"rllib: {name} is not for the backbone {config.backbone}, or a setting stands for it")
        setattr(config, name, options.get(name, getattr(_usual(config), name)))


def _unusual_options(config: Any) -> dict[str, Any]:
    usual = _usual(config)
    values = {name: getattr(config, name) for name in _options_of(config)}
    given = config.settings.get("rllib", {})
    # A search space is left in RLlib's attribute, where Tune finds it.
    values = {name: value for name, value in values.items() if not is_search_space(value)}
    return {name: value for name, value in values.items() if name in given or value != getattr(usual, name)}


def _options_of(config: Any) -> list[str]:
    return [name for name in get_args(RLlibOption) if hasattr(config, name) and name not in _MIRRORS[config.backbone]]


def _usual(config: Any) -> AlgorithmConfig:
    return type(config)()


def refuse_idle_setters(config: AlgorithmConfig) -> None:
    usual = _usual(config)
    for name, reason in _REFUSED.items():
        if hasattr(usual, name) and getattr(config, name) != getattr(usual, name):
            raise InputError(f"RLlib's {name} would have no effect: {reason}")


def _all_learners(batch: Any, learners: Any) -> int:
    return _plain("train_batch_size_per_learner", batch) * max(_plain("num_learners", learners), 1)


def _plain(name: str, value: Any) -> Any:
    if is_search_space(value):
        raise InputError(f"call .swarm() before giving {name} a search space")
    return value
