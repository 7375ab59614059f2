"""A method of your own: a network on PyTorch Geometric's GATv2, a reward and a node feature.

From this folder, `python gatv2.py` checks the parts, and these commands train and use them:

    asmr train --config gatv2.yaml -o runs/gatv2
    asmr export runs/gatv2 --import gatv2 -o gatv2.safetensors
"""

import numpy as np
from torch import nn
from torch_geometric.nn import GATv2Conv

import asmr


class Network(nn.Module):
    """Graph attention (Brody et al., 2022) with residual connections."""

    def __init__(self, node_features, edge_features, outputs, width=32, heads=2, layers=2):
        super().__init__()
        self.encoder = nn.Linear(node_features, width)
        self.convolutions = nn.ModuleList(
            GATv2Conv(width, width // heads, heads, edge_dim=edge_features, add_self_loops=False) for _ in range(layers)
        )
        self.decoder = nn.Sequential(nn.Linear(width, width), nn.Tanh(), nn.Linear(width, outputs))
        self.receptive_field = layers  # optional: it lets the training run on parts of a mesh

    def forward(self, x, edge_index, edge_attr, batch):
        x = self.encoder(x)
        for convolution in self.convolutions:
            x = x + convolution(x, edge_index, edge_attr).relu()
        return self.decoder(x)


def reward(step):
    """Pay each element for the drop from its largest error to the mean of its children's, less the element penalty."""
    children = step.added + 1
    return step.errors_before - step.phi(step.errors_after) / children - step.alpha * step.added


def spread(view):
    """Return the log of how much the solution varies within each element, relative to its range."""
    within_cells = np.ptp(view.solution[view.mesh.cells], axis=1)
    return np.log(within_cells / np.ptp(view.solution, axis=0) + 1e-6)


if __name__ == "__main__":
    asmr.check_parts(task="laplace-small", network=Network, reward=reward, extra_features=[spread])
    print("the parts are sound")
