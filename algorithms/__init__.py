"""The phi mapping, advantages, the PPO and DQN learners, presets, runs and Tune sweeps."""
