"""The RLlib algorithms and their configs. Checkpoints name these classes, so they must keep their places."""

import copy
import secrets
import time
from functools import partial
from pathlib import Path
from typing import Any, Self

import numpy as np
import torch
from ray.rllib.algorithms import Algorithm, AlgorithmConfig
from ray.rllib.algorithms.dqn import DQN, DQNConfig
from ray.rllib.algorithms.ppo import PPO, PPOConfig
from ray.rllib.callbacks.callbacks import RLlibCallback
from ray.rllib.core import DEFAULT_MODULE_ID
from ray.rllib.core.rl_module.rl_module import RLModuleSpec
from ray.rllib.utils.from_config import NotProvided

from asmr.algorithms import machine, setters
from asmr.algorithms.connectors import (
    LatestObservations,
    SampledStatistics,
    StandardisedObservations,
    SwarmAdvantages,
    SwarmTargets,
)
from asmr.algorithms.learners import SwarmDQNLearner, SwarmPPOLearner
from asmr.algorithms.settings import Settings, override, resolve
from asmr.envs.settings import EnvSettings
from asmr.envs.swarm import SwarmEnv
from asmr.errors import InputError, unknown
from asmr.models import checkpoints
from asmr.models.module import SwarmModule
from asmr.models.policy_file import PolicyFile, shipped_path
from asmr.models.settings import ModelSettings

_PRIORITY_EXPONENT, _FIRST_IMPORTANCE_EXPONENT = 0.6, 0.4


def derived_seed(*path: int) -> int:
    """RLlib adds worker numbers to a seed, which would make the runs of neighbouring seeds overlap."""
    return int(np.random.SeedSequence(path).generate_state(1)[0] >> 1)


class _EpisodeMetrics(RLlibCallback):
    def on_episode_end(self, *, episode: Any, metrics_logger: Any, **kwargs: Any) -> None:
        for name in ("elements", "error"):
            metrics_logger.log_value(f"log_{name}", np.log(episode.get_infos(-1)[name] + 1e-30), window=64)


def _observations(*context: Any) -> LatestObservations:
    return LatestObservations()


def _standardised_observations(*context: Any) -> StandardisedObservations:
    return StandardisedObservations()


class _SwarmConfig(AlgorithmConfig):
    backbone: str
    settings: dict[str, Any]  # resolved
    given: dict[str, Any]  # what they were resolved from
    searched: dict[str, Any]  # search spaces, until Tune has put each trial's values in their place
    named: tuple[str, ...] = ()  # the settings that RLlib's setters have named since

    def swarm(self, **settings: Any) -> Self:
        """Apply the settings of `asmr train`, by name. Any may be a search space of Tune's. Earlier ones stay."""
        earlier = self._earlier() if hasattr(self, "settings") else {"backbone": self.backbone}
        given = override(earlier, settings)
        searched = {name: value for name, value in given.items() if setters.is_search_space(value)}
        if strangers := searched.keys() - Settings.model_fields.keys():
            raise unknown("setting", strangers.pop(), Settings.model_fields)
        plain = {name: value for name, value in given.items() if name not in searched}
        resolved = resolve(plain)
        if resolved.backbone != self.backbone:
            raise InputError(f"{type(self).__name__} has the backbone {self.backbone}, not {resolved.backbone}")
        self.given, self.searched = plain, searched
        self._apply(resolved)
        self.named = ()
        return self

    def training(self, **options: Any) -> Self:
        given = [name for name, value in options.items() if value is not NotProvided]
        self.named = (*self.named, *setters.settings_behind(given, self.backbone))
        return super().training(**options)

    def environment(self, env: Any = NotProvided, **options: Any) -> Self:
        if isinstance(given := options.get("env_config"), dict):
            self.named = (*self.named, *given)
        return super().environment(env, **options)

    def settled(self) -> Self:
        """A copy whose `settings` are those that will really train it, after RLlib's setters and Tune's choices."""
        setters.refuse_idle_setters(self)
        config = self.copy(copy_frozen=False)
        if spaces := [name for name, value in self._earlier().items() if setters.is_search_space(value)]:
            raise InputError(f"{spaces[0]} is a search space, so this config needs a Tuner")
        return config.swarm() if config._changes() or getattr(self, "searched", None) else config

    def _earlier(self) -> dict[str, Any]:
        given = getattr(self, "given", None)
        if given is None or resolve(given).model_dump() != self.settings:  # from a checkpoint without them
            given = self.settings
        return override(given | self._changes(), getattr(self, "searched", {}))

    def _changes(self) -> dict[str, Any]:
        changes = setters.changed_settings(self)
        if self.seed != derived_seed(self.settings["seed"]):
            changes["seed"] = secrets.randbits(31) if self.seed is None else self.seed
        return changes

    def set_up(self) -> None:
        """What no setting changes. It is set once, so that RLlib's setters can."""
        self.environment(SwarmEnv, disable_env_checking=True)
        self.env_runners(
            batch_mode="truncate_episodes",
            episodes_to_numpy=False,
            sample_timeout_s=24 * 3600,
            add_default_connectors_to_env_to_module_pipeline=False,
            add_default_connectors_to_module_to_env_pipeline=False,
        )
        self.learners(add_default_connectors_to_learner_pipeline=False)
        self.training(grad_clip_by="global_norm")
        self.framework("torch", torch_ddp_kwargs={"broadcast_buffers": False})
        self.fault_tolerance(restart_failed_env_runners=True, delay_between_env_runner_restarts_s=0)
        self.callbacks(_EpisodeMetrics).debugging(log_sys_usage=False)
        self.swarm()

    def _apply(self, s: Settings) -> Self:
        before, self.settings = getattr(self, "settings", {}), s.model_dump()
        changed = {name for name, value in self.settings.items() if name not in before or before[name] != value}
        self._model_config: dict[str, Any] = {}
        if "normalisation" in changed:
            connector = _standardised_observations if s.normalisation == "step" else _observations
            self.env_runners(env_to_module_connector=connector)
        if "learners" in changed and self.num_cpus_per_learner in ("auto", 1):
            self.learners(num_cpus_per_learner=1 if s.learners else "auto")
        if changed & ModelSettings.model_fields.keys():
            self.rl_module(rl_module_spec=RLModuleSpec(SwarmModule, model_config=s.only(ModelSettings)))
        self.environment(env_config=s.only(EnvSettings))
        self.env_runners(num_env_runners=s.runners)
        self.learners(num_learners=s.learners, num_gpus_per_learner=s.gpus)
        self.training(gamma=s.gamma, lr=s.learning_rate, grad_clip=s.gradient_clip)
        self.debugging(seed=derived_seed(s.seed))
        setters.apply_options(self, before.get("rllib", {}), s.rllib)
        return self.configure_backbone(s)

    def configure_backbone(self, s: Settings) -> Self:
        raise NotImplementedError

    def build_learner_connector(self, *args: Any, **kwargs: Any) -> Any:
        pipeline = super().build_learner_connector(*args, **kwargs)
        settings = self.settings | {"gamma": self.gamma}
        if settings.get("normalisation") == "step":
            pipeline.append(SampledStatistics())
        if self.backbone == "ppo":
            pipeline.append(SwarmAdvantages(settings=settings | {"gae_lambda": self.lambda_}))
        else:
            pipeline.append(SwarmTargets(settings=settings))
        return pipeline


class ASMRConfig(_SwarmConfig, PPOConfig):
    """`ASMRConfig().swarm(task="poisson").build_algo()` trains any of the methods with PPO."""

    backbone = "ppo"

    def __init__(self, algo_class: type | None = None) -> None:
        super().__init__(algo_class or ASMR)
        self.reporting(min_sample_timesteps_per_iteration=1)  # or iterations would pass while a runner restarts
        self.training(use_kl_loss=False)
        self.set_up()

    def configure_backbone(self, s: Settings) -> Self:
        return self.training(
            train_batch_size_per_learner=s.transitions // max(s.learners, 1),
            minibatch_size=s.minibatch,
            num_epochs=s.epochs,
            lambda_=s.gae_lambda,
            clip_param=s.clip,
            vf_loss_coeff=s.value_weight,
        )

    def get_default_learner_class(self) -> type:
        return SwarmPPOLearner


class ASMRDQNConfig(_SwarmConfig, DQNConfig):
    """The same, with DQN."""

    backbone = "dqn"

    def __init__(self, algo_class: type | None = None) -> None:
        super().__init__(algo_class or ASMRDQN)
        self.env_runners(rollout_fragment_length=1).reporting(min_time_s_per_iteration=0)
        self.training(
            n_step=1,
            replay_buffer_config={
                "type": "ray.rllib.utils.replay_buffers.prioritized_episode_buffer.PrioritizedEpisodeReplayBuffer",
                "alpha": _PRIORITY_EXPONENT,
                "beta": _FIRST_IMPORTANCE_EXPONENT,
            },
        )
        self.set_up()

    def configure_backbone(self, s: Settings) -> Self:
        self.reporting(min_sample_timesteps_per_iteration=s.transitions)
        self.replay_buffer_config["capacity"] = s.replay_capacity
        return self.training(
            train_batch_size_per_learner=s.minibatch,
            num_steps_sampled_before_learning_starts=s.replay_start,
            tau=1 - s.polyak,
        )

    def get_default_learner_class(self) -> type:
        return SwarmDQNLearner


def _reseed_runner(runner: Any, seed: int) -> None:
    torch.manual_seed(derived_seed(seed, runner.worker_index))
    for number, env in enumerate(runner.env.unwrapped.envs if runner.env else []):
        env.unwrapped.seed_next_reset(derived_seed(seed, runner.worker_index, number + 1))


def _begin_learner(learner: Any, progress: float, seed: int) -> None:
    rank = torch.distributed.get_rank() if learner.config.num_learners > 1 else 0
    learner.begin_iteration(progress, derived_seed(seed, 2**31, rank))


class _SwarmAlgorithm(Algorithm):
    """Adds a clock and seeds that survive a restore, and a policy file in each checkpoint."""

    seconds = 0.0  # spent in training, over all restarts

    def __init__(self, config: Any = None, *args: Any, **kwargs: Any) -> None:
        config = self._settled(config)
        if config.num_gpus_per_learner and not config.num_learners:
            machine.check_gpu(is_local=True)
        super().__init__(config, *args, **kwargs)

    @classmethod
    def default_resource_request(cls, config: Any) -> Any:
        return super().default_resource_request(cls._settled(config).to_dict())

    @classmethod
    def _settled(cls, config: Any) -> Any:
        """From a config, or from the mappings that Tune and checkpoints hold."""
        if isinstance(config, dict) and "class" in config:  # a checkpoint goes on as it was trained
            return AlgorithmConfig.from_state(config)
        if not isinstance(config, _SwarmConfig):
            given = config.to_dict() if isinstance(config, AlgorithmConfig) else config or {}
            config = cls.get_default_config().update_from_dict(given)
        return config.settled()

    @property
    def progress(self) -> float:
        """From 0 to 1 over the run."""
        return self._progress_after(self.iteration)

    def _progress_after(self, iteration: int) -> float:
        iterations, minutes = self.config.settings["iterations"], self.config.settings["minutes"]
        return iteration / iterations if iterations else self.seconds / (60 * minutes)

    def step(self) -> dict[str, Any]:
        start = time.perf_counter()
        if not self.iteration and (source := self.config.settings.get("start_from")):
            self._take_policy(shipped_path(source) if shipped_path(source).exists() else Path(source))
        self.begin_iteration(self.progress, derived_seed(self.config.seed or 0, self.iteration))
        result = super().step()
        self.seconds += time.perf_counter() - start
        return result | {"done": self._progress_after(self.iteration + 1) >= 1}

    def get_auto_filled_metrics(self, *args: Any, **kwargs: Any) -> dict[str, Any]:
        """Tune's results show the seed that the user gave, not the one that RLlib got for it."""
        metrics = super().get_auto_filled_metrics(*args, **kwargs)
        return metrics | {"config": metrics["config"] | {"seed": self.config.settings["seed"]}}

    def begin_iteration(self, progress: float, seed: int) -> None:
        """Seed everything from the iteration's number, so that a resumed run goes on as the unbroken one would."""
        self.env_runner_group.foreach_env_runner(partial(_reseed_runner, seed=seed))
        for outcome in self.learner_group.foreach_learner(partial(_begin_learner, progress=progress, seed=seed)):
            if not outcome.ok:
                raise outcome.get()

    def _take_policy(self, path: Path) -> None:
        """The value network starts afresh, since a policy file has none."""
        own = self.learner_group.get_weights()[DEFAULT_MODULE_ID]
        given = {f"networks.{name}": value for name, value in checkpoints.load_policy(path).weights.items()}
        shapes = {f"networks.{name}": value.shape for name, value in self.policy_file().weights.items()}
        if shapes != {name: value.shape for name, value in given.items()}:
            raise InputError(f"start_from: {path} has other features or another network than this run")
        self.learner_group.set_weights({DEFAULT_MODULE_ID: own | given})
        self.env_runner_group.sync_weights(from_worker_or_learner_group=self.learner_group, inference_only=True)

    def policy_file(self) -> PolicyFile:
        state = self.learner_group.get_weights()[DEFAULT_MODULE_ID]
        weights = {name.removeprefix("networks."): value for name, value in state.items()}
        return PolicyFile.of(self.config.settings, weights)

    def get_state(self, *args: Any, **kwargs: Any) -> dict[str, Any]:
        return super().get_state(*args, **kwargs) | {"seconds": self.seconds}

    def set_state(self, state: dict[str, Any]) -> None:
        super().set_state(state)
        self.seconds = state.get("seconds", self.seconds)

    def save_to_path(self, path: Any = None, **kwargs: Any) -> str:
        saved = super().save_to_path(path, **kwargs)
        if Path(saved).is_dir():  # not for cloud storage
            checkpoints.seal(Path(saved), self.policy_file(), self.iteration, self.seconds)
        return saved

    def _setup_logdir(self) -> None:
        if self._storage:  # outside Tune, RLlib would leave an empty folder in the user's home
            super()._setup_logdir()


class ASMR(_SwarmAlgorithm, PPO):
    @classmethod
    def get_default_config(cls) -> ASMRConfig:
        return ASMRConfig()


class ASMRDQN(_SwarmAlgorithm, DQN):
    local_replay_buffer: Any

    @classmethod
    def get_default_config(cls) -> ASMRDQNConfig:
        return ASMRDQNConfig()

    def begin_iteration(self, progress: float, seed: int) -> None:
        super().begin_iteration(progress, seed)
        self.local_replay_buffer.rng = np.random.default_rng(seed)
        rise = (1 - _FIRST_IMPORTANCE_EXPONENT) * min(progress, 1)
        self.config.replay_buffer_config["beta"] = _FIRST_IMPORTANCE_EXPONENT + rise

    def training_step(self) -> None:
        # The first iteration also fills the buffer, so that every iteration learns.
        while self.local_replay_buffer.get_added_timesteps() < self.config.num_steps_sampled_before_learning_starts - 1:
            super().training_step()
        super().training_step()

    def get_state(self, *args: Any, **kwargs: Any) -> dict[str, Any]:
        # The buffer's own get_state cannot describe our spaces.
        buffer = copy.copy(self.local_replay_buffer)
        buffer.metrics = None
        return super().get_state(*args, **kwargs) | {"replay_buffer": buffer}

    def set_state(self, state: dict[str, Any]) -> None:
        super().set_state(state)
        if (buffer := state.get("replay_buffer")) is not None:
            buffer.metrics, self.local_replay_buffer = self.local_replay_buffer.metrics, buffer


def build_config(settings: Settings) -> ASMRConfig | ASMRDQNConfig:
    return (ASMRConfig if settings.backbone == "ppo" else ASMRDQNConfig)().swarm(**settings.model_dump())
