# The mapping phi, and returns without the global term.
base: {preset: paper, task: stokes}
variants:
  normalised-sum: {}
  unnormalised-sum: {normalise_mapping: false}
  normalised-mean: {mapping: mean}
  unnormalised-mean: {mapping: mean, normalise_mapping: false}
  local-returns: {global_weight: 0}
seeds: 10
evaluate: {problems: 100, points: 20}
