"""The graph networks, their RLModule, and the files that store them.

Each element of a mesh is one agent and one node of a graph. To read the package, start at `networks`:

- `graph`: a batch of observations as tensors.
- `layers`: the message-passing steps. `fused`, `kernels` and `padding` only make them faster on a CPU.
- `networks`: the policy, value and Q networks; `normalisation`: the running statistics of their inputs.
- `user_networks`: a user's network in their place.
- `distributions`: from the policy's outputs to actions. `critics`: from the value network's outputs to values.
- `module`: RLlib's interface to all of these. `inference`: the same policy in NumPy, without torch.
- `policy_file`, `checkpoints`: trained networks on disk. `probe`: an input that shows whether two of them agree.
"""
