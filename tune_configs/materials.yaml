# Policies trained on each level of material variation, each evaluated on all three.
base: {preset: paper}
variants:
  trained-fixed: {grid: {task: [heat-fixed-material, elasticity-fixed-material]}}
  trained-small: {grid: {task: [heat-small-material, elasticity-small-material]}}
  trained-large: {grid: {task: [heat-large-material, elasticity-large-material]}}
seeds: 10
evaluate:
  tasks:
    [heat-fixed-material, heat-small-material, heat-large-material,
     elasticity-fixed-material, elasticity-small-material, elasticity-large-material]
  points: 20
  heuristics: [uniform, zz, residual]
