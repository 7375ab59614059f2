"""The losses of PPO and DQN, and their gradients."""

from dataclasses import replace

import numpy as np
import pytest
import torch
from support.training import DQN, built_algorithm, same_weights, training_samples, weights

import asmr
from asmr.adaptivity.policy import Policy
from asmr.algorithms.learners import clipped_surrogate


def test_the_clipped_surrogate_caps_gains_but_not_losses():
    ratios, advantages = torch.tensor([2.0, 0.5, 2.0, 0.5, 1.1]), torch.tensor([1.0, 1.0, -1.0, -1.0, 1.0])
    assert clipped_surrogate(ratios, advantages, 0.2).tolist() == pytest.approx([1.2, 0.5, -2, -0.8, 1.1])


@pytest.mark.parametrize(
    "settings",
    [
        {"loss_elements": 20},
        {"preset": "paper", "edge_dropout": 0},
        {"method": "vdgn"},
        {"preset": "paper", "edge_dropout": 0, "network": "vdgn"},
    ],
)
@pytest.mark.slow
def test_gradient_over_microbatches_is_that_of_the_whole_minibatch(settings, ray_session):
    with built_algorithm(**settings) as algorithm:
        _, samples, learner = training_samples(algorithm, 8)
        gradients = []
        for learner.microbatch_nodes in (100, 10**9):
            learner.accumulate(samples)
            gradients.append(torch.cat([parameter.grad.flatten() for parameter in learner.swarm.parameters()]))
    assert (gradients[0] - gradients[1]).norm() < 1e-4 * gradients[1].norm()


@pytest.mark.parametrize("settings", [{}, {"preset": "paper"}, {"preset": "paper", "network": "gat"}])
@pytest.mark.slow
def test_gradient_in_bfloat16_points_the_same_way(settings, ray_session):
    with built_algorithm(edge_dropout=0, **settings) as algorithm:
        _, samples, learner = training_samples(algorithm, 8)
        gradients = []
        for precision in ("float32", "bfloat16"):
            learner.settings = learner.settings.model_copy(update={"precision": precision})
            learner.accumulate(samples)
            gradients.append(torch.cat([parameter.grad.flatten() for parameter in learner.swarm.parameters()]))
    assert not torch.equal(*gradients)
    assert torch.cosine_similarity(*gradients, dim=0) > 0.99


@pytest.mark.parametrize("clipping", ["element", "batch"])
@pytest.mark.parametrize("shift", [0, 10], ids=["plain larger", "clipped larger"])
@pytest.mark.slow
def test_ppo_loss_is_the_clipped_objective_with_value_clipping(clipping, shift, ray_session):
    with built_algorithm(preset="paper", edge_dropout=0, value_clipping=clipping) as algorithm:
        _, samples, learner = training_samples(algorithm, 2)
        for parameter in learner.swarm.parameters():
            parameter.data += 0.3 * torch.randn_like(parameter)
        samples = [replace(sample, old_values=sample.old_values + shift) for sample in samples]
        loss = learner.accumulate(samples)["default_policy"]
        outputs = learner.swarm.forward_train({"obs": [sample.graph for sample in samples]})
    marks, old, advantages, targets, before = (
        np.concatenate([getattr(sample, name) for sample in samples])
        for name in ("actions", "old_log_probabilities", "advantages", "targets", "old_values")
    )
    ratio = outputs["action_dist_inputs"].softmax(dim=1).detach().numpy()[
        np.arange(len(marks)), marks.astype(int)
    ] / np.exp(old)
    advantages, values = (advantages - advantages.mean()) / advantages.std(), outputs["raw_values"].detach().numpy()
    policy = -np.minimum(ratio * advantages, ratio.clip(0.8, 1.2) * advantages).mean()
    plain, clipped = (values - targets) ** 2, (values.clip(before - 0.2, before + 0.2) - targets) ** 2
    assert (clipped.mean() > plain.mean()) == bool(shift)
    value = np.maximum(plain, clipped).mean() if clipping == "element" else max(plain.mean(), clipped.mean())
    assert np.abs(ratio - 1).max() > 0.2 and loss.item() == pytest.approx(policy + 0.5 * value, rel=1e-4)


@pytest.mark.slow
def test_vdgn_clips_the_mean_ratio_of_each_mesh_and_weighs_all_meshes_alike(ray_session):
    with built_algorithm(method="vdgn", value_weight=0) as algorithm:
        _, samples, learner = training_samples(algorithm, 4)
        learner.swarm.networks.policy.head[-1].bias.data[0] += 2
        samples = [
            replace(sample, old_log_probabilities=sample.old_log_probabilities + 0.2 * n - 0.3)
            for n, sample in enumerate(samples)
        ]
        loss = learner.accumulate(samples)["default_policy"]
        chances = [
            learner.swarm.forward_train({"obs": [sample.graph]})["action_dist_inputs"].softmax(1).detach()
            for sample in samples
        ]
    taken = [
        of_mesh.numpy()[np.arange(len(sample.actions)), sample.actions.astype(int)]
        for of_mesh, sample in zip(chances, samples)
    ]
    ratios = np.array(
        [(of_mesh / np.exp(sample.old_log_probabilities)).mean() for of_mesh, sample in zip(taken, samples)]
    )
    advantages = np.concatenate([sample.advantages for sample in samples])
    advantages = (advantages - advantages.mean()) / advantages.std()
    expected = -np.minimum(ratios * advantages, ratios.clip(0.8, 1.2) * advantages).mean()
    assert np.abs(ratios - 1).max() > 0.2 and loss.item() == pytest.approx(expected, abs=1e-4)


@pytest.mark.slow
def test_dqn_anneals_averages_and_prioritises(ray_session):
    with built_algorithm(**DQN | {"transitions": 1}) as algorithm:
        algorithm.train()
        before = weights(algorithm)
        algorithm.train()
        after, name = weights(algorithm), "networks.{}.node_embedding.weight"
        expected = 0.99 * before[name.format("target")] + 0.01 * after[name.format("policy")]
        assert np.allclose(after[name.format("target")], expected, atol=1e-7)
        assert algorithm.env_runner.module.temperature == pytest.approx(0.505)
        assert algorithm.config.replay_buffer_config["beta"] == pytest.approx(0.55)
        assert len({algorithm.local_replay_buffer._sum_segment[index] for index in range(8)}) > 2


@pytest.mark.slow
def test_two_learners_keep_identical_weights_and_statistics_and_learn(ray_session):
    # The penalty is so high that nothing should be marked, and 18 transitions cut episodes between the learners.
    settings = {
        "reward": "max",
        "alpha_min": 1,
        "alpha_max": 2,
        "transitions": 18,
        "minibatch": 3,
        "learning_rate": 0.01,
    }
    with built_algorithm(learners=2, iterations=8, **settings) as algorithm:
        graph = asmr.SwarmEnv(algorithm.config.env_config).reset(seed=0)[0]
        before = Policy(algorithm.policy_file()).logits(graph)
        for _ in range(8):
            algorithm.train()
        after = Policy(algorithm.policy_file()).logits(graph)
        one, other = (
            result.get() for result in algorithm.learner_group.foreach_learner(lambda each: each.swarm.get_state())
        )
    assert same_weights(one, other) and one["networks.node_normaliser.count"] > 0
    assert np.abs(before).max() < 0.1 and after.max() < 0 and after.mean() < -1


@pytest.mark.slow
def test_the_entropy_bonus_and_the_logged_diagnostics(ray_session):
    with built_algorithm(preset="paper", edge_dropout=0) as algorithm:
        _, samples, learner = training_samples(algorithm, 2)
        learner.swarm.networks.policy.head[-1].bias.data[0] += 0.4
        plain_loss = learner.accumulate(samples)["default_policy"].item()
        learner.settings = learner.settings.model_copy(update={"entropy_weight": 0.5})
        loss = learner.accumulate(samples)["default_policy"].item()
        logits = learner.swarm.forward_train({"obs": [sample.graph for sample in samples]})["action_dist_inputs"]
    marks, old, targets, values = (
        np.concatenate([getattr(sample, name) for sample in samples])
        for name in ("actions", "old_log_probabilities", "targets", "old_values")
    )
    policy = torch.distributions.Categorical(logits=logits.detach())
    entropy = policy.entropy().mean().item()
    log_ratios = policy.log_prob(torch.as_tensor(marks).long()).numpy() - old
    expected = {
        "entropy": entropy,
        "mean_kl_loss": np.mean(np.expm1(log_ratios) - log_ratios),
        "clip_fraction": np.mean(np.abs(np.expm1(log_ratios)) > 0.2),
        "vf_explained_var": 1 - np.var(targets - values) / np.var(targets),
    }
    assert {name: learner._minibatch_metrics[name] for name in expected} == pytest.approx(expected, rel=1e-3)
    assert 0 < expected["clip_fraction"] < 1 and loss - plain_loss == pytest.approx(-0.5 * entropy, rel=1e-3)
