# Variations of one problem: training draws each parameter from its range, and refining takes the middles.
#   asmr train --task examples/bracket.yaml --minutes 2 --set problems=20 -o runs/bracket
#   asmr refine examples/bracket.yaml --policy runs/bracket -o bracket.vtu
equation: elasticity
parameters:
  arm: [0.25, 0.5]
  angle: [-2.5, -0.5]
  nu: [0.25, 0.35]
domain:
  outline: [[0, 0], [1, 0], [1, arm], [arm, arm], [arm, 1], [0, 1]]
  max_area: 0.1
youngs_modulus: 210e9
poisson_ratio: nu
boundaries:
  - {where: y > 1 - 1e-9, value: [0, 0]}
  - {where: x > 1 - 1e-9, flux: [1e6*cos(angle), 1e6*sin(angle)]}
