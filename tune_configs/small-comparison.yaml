# Every method for one minute on one core, on the small task. All but `fast` have the paper's rewards and mappings, on
# the fast preset's network and features, and start from nothing. The last two are ablations of ASMR++.
base: {task: laplace-small, problems: 32, minutes: 1}
variants:
  fast: {}
  asmr++: {reward: max}
  asmr++dqn: {backbone: dqn}
  asmr: {method: asmr}
  vdgn: {method: vdgn}
  vdgn-narrow: {method: vdgn, alpha_min: 0.001, alpha_max: 0.01}
  sweep: {method: sweep}
  single-agent: {method: single-agent}
  unnormalised-phi: {reward: max, normalise_mapping: false}
  global-reward: {reward: max, reward_scope: global}
seeds: 2
evaluate: {points: 6, heuristics: [uniform, oracle, residual]}
