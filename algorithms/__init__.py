"""Training: PPO and DQN for a swarm whose agents split, on RLlib, and sweeps of runs on Ray Tune.

The mathematics, in the order in which data flows:

- `mapping`: the agent mapping phi, and the returns and TD targets that go through it.
- `connectors`: from RLlib's episodes to training samples.
- `learners`: the losses.
- `rllib`: the algorithms and their configs, which join these. `setters` keeps RLlib's options in step with ours.

One run: `settings` and `presets` describe it, `training` drives it, `validation` keeps its best policy, and
`run_folder` stores it.
`checks` tries a user's parts first, `callbacks` imports some of them, and `export` makes the policy file.
A sweep: `sweep_file` and `search` describe its trials, and `sweep` trains them.
`runtime`, `machine` and `cancelling` deal with Ray's cluster and the machine.
"""
