"""Networks, rewards, features, mappings and callbacks, as users might write them. Some are wrong on purpose."""

from dataclasses import replace

import numpy as np
import torch
from ray.rllib.callbacks.callbacks import RLlibCallback
from torch import nn
from torch_geometric.nn import ChebConv, SAGEConv

import asmr
from support.environments import square_problem


def name(part):
    return f"{__name__}:{part}"


class Linear(nn.Module):
    def __init__(self, node_features, edge_features, outputs):
        super().__init__()
        self.layer = nn.Linear(node_features, outputs)

    def forward(self, x, edge_index, edge_attr, batch):
        return self.layer(x)


class Biased(Linear):
    """Prefers its second output by `bias`, whatever its weights are."""

    def __init__(self, node_features, edge_features, outputs, bias=0.0):
        super().__init__(node_features, edge_features, outputs)
        self.bias = bias

    def forward(self, x, edge_index, edge_attr, batch):
        return self.layer(x).tanh() + self.bias * torch.arange(self.layer.out_features)


class Deep(nn.Module):
    """Has a lazy layer, a keyword in upper case, dropout, and batch statistics. It sees K edges far."""

    def __init__(self, node_features, edge_features, outputs, K=4, claimed_field=None):
        super().__init__()
        self.first = SAGEConv(-1, 8)
        self.between = nn.Sequential(nn.BatchNorm1d(8), nn.Dropout(0.2))
        self.last = ChebConv(8, outputs, K)
        self.receptive_field = claimed_field

    def forward(self, x, edge_index, edge_attr, batch):
        return self.last(self.between(self.first(x, edge_index)), edge_index)


class Flat(Linear):
    def forward(self, x, edge_index, edge_attr, batch):
        return self.layer(x)[:, 0]


class MixesMeshes(Linear):
    def forward(self, x, edge_index, edge_attr, batch):
        return self.layer(x / x.abs().sum(dim=0) * 100)


class AlwaysRandom(Linear):
    def forward(self, x, edge_index, edge_attr, batch):
        return self.layer(nn.functional.dropout(x))


class Detached(Linear):
    def forward(self, x, edge_index, edge_attr, batch):
        return self.layer(x).detach()


def like_sum(step):
    return step.errors_before - step.phi(step.errors_after) - step.alpha * step.added


def like_max(step):
    return step.errors_before - step.child_error_maxima - step.alpha * step.added


def pays_for_splitting(step):
    return step.added


def charges_for_splitting(step):
    return -step.added


def for_the_mesh(step):
    return -step.added.sum()


def for_new_elements(step):
    return step.errors_after


def overwrites_errors(step):
    step.errors_before[:] = 0
    return step.added


def not_finite(step):
    return np.full(len(step.added), np.nan)


def centroids(view):
    return view.mesh.centroids


def mean_solution(view):
    return view.solution[view.mesh.cells].mean(axis=1)[:, 0]


def at_vertices(view):
    return view.solution


def noise(view):
    return np.random.default_rng().random(len(view.mesh))


def largest_child(values, parent):
    return np.maximum.reduceat(values, np.searchsorted(parent, np.unique(parent)))


def unmapped(values, parent):
    return values


class CountsEpisodes(RLlibCallback):
    def on_episode_end(self, *, metrics_logger, **kwargs):
        metrics_logger.log_value("counted", 1, reduce="sum")


def _problem_with_feature(rng):
    return replace(square_problem(1 + rng.random()), features={"Height": lambda mesh: mesh.centroids[:, 1]})


task_with_feature = asmr.Task(_problem_with_feature, steps=2, reference_depth=2)
