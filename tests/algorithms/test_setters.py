"""RLlib's setters and Tune's search spaces, as their users know them."""

from pathlib import Path

import pytest
from ray import tune
from support.helpers import TINY

import asmr
from asmr import InputError
from asmr.algorithms.settings import resolve
from asmr.models.checkpoints import load_policy


def test_a_second_call_keeps_the_first_and_rllibs_setters():
    config = asmr.ASMRConfig().swarm(task="laplace", iterations=7).training(lr=0.01).swarm(preset="paper", minutes=2)
    assert (
        config.settings
        == resolve({"task": "laplace", "preset": "paper", "minutes": 2, "learning_rate": 0.01}).model_dump()
    )
    assert (config.lr, config.num_epochs) == (0.01, 5)


def test_rllibs_setters_become_settings():
    config = asmr.ASMRConfig().swarm(**TINY).training(gamma=0.9, num_epochs=3, train_batch_size_per_learner=24)
    config = config.environment(env_config={"problems": 2}).rl_module(model_config={"width": 4}).debugging(seed=5)
    changes = {"gamma": 0.9, "epochs": 3, "transitions": 24, "problems": 2, "width": 4, "seed": 5}
    assert config.settled().settings == resolve(TINY | changes).model_dump()
    dqn = asmr.ASMRDQNConfig().training(tau=0.25).env_runners(rollout_fragment_length=2).settled()
    assert (dqn.settings["polyak"], dqn.rollout_fragment_length) == (0.75, 2)


@pytest.mark.parametrize(
    ("setter", "name", "value"),
    [
        (lambda config: config.training(lr=0.002), "learning_rate", 0.002),
        (lambda config: config.training(train_batch_size_per_learner=96), "transitions", 96),
        (lambda config: config.environment(env_config={"features": "residual"}), "features", "residual"),
        (lambda config: config.rl_module(model_config={"width": 32}), "width", 32),
    ],
)
def test_a_value_that_the_old_preset_had_too_outlasts_a_new_preset(setter, name, value):
    assert resolve({}).model_dump()[name] == value != resolve({"preset": "paper"}).model_dump()[name]
    config = setter(asmr.ASMRConfig()).swarm(preset="paper")
    assert config.settings == resolve({"preset": "paper", name: value}).model_dump()


def test_other_options_that_change_the_training_are_recorded_and_repeated():
    config = asmr.ASMRConfig().swarm(**TINY).training(grad_clip_by="value").env_runners(explore=False).settled()
    assert config.settings["rllib"] == {"grad_clip_by": "value", "explore": False}
    again = asmr.ASMRConfig().swarm(**config.settings)
    assert (again.grad_clip_by, again.explore) == ("value", False)
    assert again.swarm(rllib={}).settled().grad_clip_by == "global_norm"


@pytest.mark.slow
def test_a_checkpoint_opens_though_its_config_would_now_be_refused(ray_session):
    state = asmr.ASMRConfig().swarm(**TINY).training(kl_target=0.5).get_state()
    algorithm = asmr.ASMR(state)
    algorithm.stop()
    assert algorithm.config.kl_target == 0.5


@pytest.mark.parametrize(
    ("config", "cause"),
    [
        (lambda: asmr.ASMRConfig().training(entropy_coeff=[[0, 0.1], [9, 0]]), "entropy_coeff cannot be a schedule"),
        (lambda: asmr.ASMRConfig().training(use_kl_loss=True), "use_kl_loss would have no effect"),
        (lambda: asmr.ASMRConfig().training(kl_target=1.0), "kl_target"),
        (lambda: asmr.ASMRConfig().training(vf_clip_param=1.0), "value_clip"),
        (lambda: asmr.ASMRConfig().training(lr=[[0, 1e-3], [100, 1e-4]]), "lr cannot be a schedule"),
        (lambda: asmr.ASMRConfig().environment(clip_rewards=0.01), "clip_rewards"),
        (lambda: asmr.ASMRConfig().env_runners(observation_filter="MeanStdFilter"), "observation_filter"),
        (lambda: asmr.ASMRConfig().training(model={"fcnet_hiddens": [8]}), "model would have no effect"),
        (lambda: asmr.ASMRConfig().resources(num_gpus=1), "gpus="),
        (lambda: asmr.ASMRConfig().swarm(rllib={"training_intensity": 2}), "not for the backbone ppo"),
        (lambda: asmr.ASMRDQNConfig().training(double_q=False), "double_q"),
        (lambda: asmr.ASMRConfig().swarm(width=tune.choice([8, 16])), "needs a Tuner"),
        (lambda: asmr.ASMRConfig().swarm(widht=tune.choice([8, 16])), "unknown setting 'widht'"),
    ],
)
def test_what_would_do_nothing_is_refused(config, cause):
    with pytest.raises(InputError, match=cause):
        config().build_algo()


@pytest.mark.slow
def test_a_plain_tuner_searches_ends_by_itself_and_records_what_trained(tmp_path, ray_session):
    config = asmr.ASMRConfig().swarm(**TINY | {"width": tune.grid_search([4, 6])}, iterations=2)
    config = config.swarm(epochs=1).training(lr=tune.loguniform(1e-4, 1e-3)).debugging(seed=7)
    run_config = tune.RunConfig(storage_path=str(tmp_path), verbose=0)
    results = tune.Tuner(asmr.ASMR, param_space=config, run_config=run_config).fit()
    assert [result.metrics["training_iteration"] for result in results] == [2, 2]
    for result, width in zip(results, (4, 6)):
        policy = load_policy(Path(result.path))
        assert policy.weights["policy.node_embedding.bias"].shape == (width,)
        found = [policy.config[key] for key in ("width", "learning_rate", "seed", "epochs")]
        assert found == [width, result.config["lr"], 7, 1] and result.config["seed"] == 7
    with pytest.raises(InputError, match="name one of its trials"):
        load_policy(Path(results.experiment_path))
