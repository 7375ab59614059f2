"""Training with a user's parts, and using the policies that come of it."""

import sys

import numpy as np
import pytest
import torch
from ray.rllib.algorithms import Algorithm
from ray.rllib.core.rl_module.rl_module import RLModuleSpec
from support import parts
from support.helpers import ASMR, DATA, ROOT, TINY, command, flags, own_environment, rows_of
from support.training import DQN, built_algorithm, same_weights, training_samples, weights

import asmr
from asmr import InputError
from asmr.adaptivity.policy import Policy
from asmr.algorithms.rllib import derived_seed
from asmr.models.checkpoints import load_policy
from asmr.models.module import SwarmModule

pytestmark = [pytest.mark.slow, pytest.mark.usefixtures("ray_session")]

PROBLEM = DATA / "laplace_1.yaml"
MODULE = parts.__name__


def refined_count(policy, **keywords):
    """Return by what factor one step of the policy multiplies the elements."""
    problem = asmr.load_problem(PROBLEM)
    return asmr.refine(problem, policy=policy, alpha=0.01, steps=1, **keywords).elements / len(problem.mesh)


def test_a_users_reward_changes_what_is_learned_and_its_policy_needs_no_import(tmp_path):
    growth = []
    for reward in (parts.pays_for_splitting, parts.charges_for_splitting):
        with built_algorithm(reward=reward, gamma=0.01, global_weight=0, learning_rate=0.02) as algorithm:
            for _ in range(4):
                algorithm.train()
            algorithm.policy_file().write(tmp_path / "policy.safetensors")
        growth.append(refined_count(tmp_path / "policy.safetensors"))
    assert growth[0] > 3.5 and growth[1] < 1.2


def test_a_users_network_changes_the_mesh_after_export(cli, tmp_path, monkeypatch):
    growth = []
    for bias in (5, -5):
        run, policy = tmp_path / f"run{bias}", tmp_path / f"{bias}.safetensors"
        settings = TINY | {"network": parts.name("Biased"), "network_options": {"bias": bias}, "warm_start": 0}
        assert cli("train", *flags(settings), "--iterations", 1, "-o", run)[0] == 0
        assert cli("export", run, "--import", MODULE, "-o", policy)[0] == 0
        growth.append(refined_count(policy, imports=[MODULE]))
    assert growth == [4, 1]

    monkeypatch.setattr(parts.Biased, "forward", parts.Linear.forward)
    status, printed = cli("export", run, "--import", MODULE, "-o", tmp_path / "changed.safetensors")
    assert status == 2 and "has its code changed?" in printed


def test_no_command_imports_what_a_policy_names(cli, tmp_path, monkeypatch):
    (tmp_path / "shared_parts.py").write_text(f"from {MODULE} import Linear, task_with_feature as task\n")
    monkeypatch.syspath_prepend(tmp_path)
    own_network, own_task = tmp_path / "network.safetensors", tmp_path / "task.safetensors"
    for path, settings in [
        (own_network, {"network": "shared_parts:Linear"}),
        (own_task, {"task": "shared_parts:task"}),
    ]:
        with built_algorithm(**settings) as algorithm:
            algorithm.policy_file().write(path)
    del sys.modules["shared_parts"]

    for line in [
        ["refine", PROBLEM, "--policy", own_network],
        ["adapt", PROBLEM, "--policy", own_network, "--import", "shared"],
        ["export", own_network],
        ["evaluate", own_network],
        ["evaluate", own_task],
        ["train", "--config", own_network],
        ["train", "--config", own_task],
    ]:
        status, printed = cli(*line, "-o", tmp_path / "out.vtu")
        assert status == 2 and "give --import shared_parts" in printed, line
    assert "shared_parts" not in sys.modules
    assert (
        cli("refine", PROBLEM, "--policy", own_network, "--import", "shared_parts", "-o", tmp_path / "out.vtu")[0] == 0
    )


def test_own_parts_for_sizes_train_and_adapt(tmp_path):
    settings = {"method": "adapt", "transitions": 8, "elements_min": 150, "extra_features": parts.centroids}
    with built_algorithm(**settings, network=parts.Linear, reward=parts.charges_for_splitting) as algorithm:
        algorithm.train()
        algorithm.policy_file().write(tmp_path / "sizes.safetensors")
    keywords = {"policy": tmp_path / "sizes.safetensors", "imports": MODULE, "elements": 300}
    result = asmr.adapt(asmr.load_problem(PROBLEM), steps=2, **keywords)
    assert result.elements == pytest.approx(300, rel=0.1)
    result.save(tmp_path / "result.vtu")
    with pytest.raises(InputError, match="needs one of our problems"):
        asmr.adapt(tmp_path / "result.vtu", field="u", **keywords)


@pytest.mark.parametrize("backbone", [{}, DQN], ids=["ppo", "dqn"])
def test_a_checkpoint_with_own_parts_goes_on_as_the_unbroken_run(backbone, tmp_path):
    own = {"network": parts.Deep, "mapping": parts.largest_child, "callbacks": parts.CountsEpisodes, "reward": "max"}
    with built_algorithm(**backbone, **own) as unbroken:
        assert {"counted", "log_error"} <= unbroken.train()["env_runners"].keys()
        unbroken.save_to_path(str(tmp_path))
        unbroken.train()
        expected = weights(unbroken)
    restored = Algorithm.from_checkpoint(str(tmp_path))
    assert "counted" in restored.train()["env_runners"] and same_weights(weights(restored), expected)
    restored.stop()


def test_a_network_of_unknown_depth_is_trained_on_whole_meshes():
    with built_algorithm(network=parts.Deep, loss_elements=5) as algorithm:
        _, samples, learner = training_samples(algorithm, 4)
        for sample in samples:
            outputs = learner.swarm.networks.action_dist_inputs(learner.swarm.to_graph([sample.graph]))
            log_probabilities = outputs[:5].log_softmax(dim=1)[range(5), sample.actions.astype(int)]
            assert log_probabilities.tolist() == pytest.approx(sample.old_log_probabilities, abs=1e-4)


class Logging(SwarmModule):
    """Acts as the stock module does."""


class WithAddedLayer(SwarmModule):
    def setup(self):
        super().setup()
        self.networks.policy.head.append(torch.nn.Linear(2, 2))


class Contrary(SwarmModule):
    def _forward_inference(self, batch, **kwargs):
        return {"actions": [~marks for marks in super()._forward_inference(batch)["actions"]]}


def tiny_config():
    return asmr.ASMRConfig().swarm(**TINY, iterations=2)


@pytest.mark.parametrize("module_class", [WithAddedLayer, Contrary])
def test_a_subclass_that_no_file_can_hold_is_not_exported(module_class, cli, tmp_path):
    algorithm = tiny_config().rl_module(rl_module_spec=RLModuleSpec(module_class)).build_algo()
    with pytest.raises(InputError, match="name that in the setting `network`"):
        algorithm.policy_file()
    with pytest.warns(UserWarning, match="the checkpoint has no policy file"):
        algorithm.save_to_path(str(tmp_path / "saved"))
    algorithm.stop()
    status, printed = cli("export", tmp_path / "saved", "-o", tmp_path / "policy.safetensors")
    assert status == 2 and f"no policy file can hold the module {module_class.__name__}" in printed


def test_a_module_spec_outlasts_later_settings_and_has_the_runs_sizes():
    config = tiny_config().rl_module(rl_module_spec=RLModuleSpec(Logging, model_config={"message_steps": 3}))
    algorithm = config.swarm(width=6).callbacks(parts.CountsEpisodes).build_algo()
    module, policy, result = algorithm.get_module(), algorithm.policy_file(), algorithm.train()
    algorithm.stop()
    assert type(module) is Logging and len(module.networks.policy.steps) == policy.config["message_steps"] == 3
    assert policy.weights["policy.node_embedding.bias"].shape == (6,)
    assert {"counted", "log_error"} <= result["env_runners"].keys()
    bare = tiny_config().rl_module(rl_module_spec=RLModuleSpec(SwarmModule)).settled()
    assert bare.rl_module_spec.model_config["width"] == TINY["width"]


def test_a_reward_that_would_only_be_logged_is_refused():
    class Doubled(asmr.SwarmEnv):
        def step(self, action):
            observation, reward, *rest = super().step(action)
            return observation, 2 * reward, *rest

    algorithm = tiny_config().environment(Doubled).build_algo()
    with pytest.raises(InputError, match="give your reward in the setting `reward`"):
        algorithm.train()
    algorithm.stop()


@pytest.mark.parametrize("preset", ["fast", "paper"])
def test_rllibs_evaluation_is_greedy_on_validation_problems(preset):
    config = tiny_config().swarm(preset=preset, epochs=1, validation_problems=1)
    algorithm = config.evaluation(evaluation_interval=1, evaluation_duration=1).build_algo()
    evaluated = algorithm.train()["evaluation"]["env_runners"]
    env = algorithm.eval_env_runner.env.unwrapped.envs[0].unwrapped
    policy, again = Policy(algorithm.policy_file()), algorithm.evaluate()["env_runners"]
    algorithm.stop()

    assert again["log_error"] == evaluated["log_error"]
    assert np.array_equal(env.state.problem.mesh.points, env.task.problem("validation", 0).mesh.points)
    observation, done = env.reset(seed=derived_seed(0, 0, 1))[0], False
    while not done:
        observation, _, done, _, info = env.step(policy.logits(observation) > 0)
    assert np.exp(evaluated["log_elements"]) == pytest.approx(info["elements"])
    assert np.exp(evaluated["log_error"]) == pytest.approx(info["error"], rel=1e-4)


def test_evaluating_on_the_training_runners_is_refused():
    with built_algorithm() as algorithm, pytest.raises(InputError, match="evaluation_interval"):
        algorithm.evaluate()


def test_the_example_trains_on_a_remote_runner_and_learner(tmp_path):
    """The workers import the parts from the command's working folder."""
    settings = {"problems": 1, "transitions": 8, "minibatch": 8, "validate_every": "null", "runners": 1, "learners": 1}
    arguments = ["train", "--config", "gatv2.yaml", *flags(settings), "--iterations", 1, "--cpus", 2, "-o", tmp_path]
    command(*ASMR, *arguments, cwd=ROOT / "examples", env=own_environment())
    assert np.isfinite(float(rows_of(tmp_path / "progress.csv")[0]["loss"]))
    assert load_policy(tmp_path).weights["policy.convolutions.0.att"].shape == (1, 4, 8)
