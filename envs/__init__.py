"""Tasks, reference solutions, observations, rewards and environments."""
