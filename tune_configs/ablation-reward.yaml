# Local against global rewards, of the maximum, the sum and the volume-scaled sum.
base: {preset: paper, task: stokes}
variants:
  local-max: {}
  local-sum: {reward: sum}
  local-sum-low-alpha: {reward: sum, alpha_min: 5e-8, alpha_max: 0.05}
  local-scaled-sum: {reward: scaled-sum, alpha_min: 0.015, alpha_max: 0.3}
  global-max: {reward_scope: global}
  global-sum: {reward_scope: global, reward: sum}
  global-scaled-sum: {reward_scope: global, reward: scaled-sum, alpha_min: 0.015, alpha_max: 0.3}
seeds: 10
evaluate: {problems: 100, points: 20}
