# The paper's main comparison. ASMR, Sweep and Single Agent train one policy for each of ten resolutions.
base: {preset: paper}
grid:
  task: [laplace-small, laplace, poisson, stokes, elasticity, heat, neumann, poisson3d]
variants:
  asmr++: {}
  vdgn: {method: vdgn}
  asmr: {method: asmr, grid: &resolutions {resolution: [0, 0.111, 0.222, 0.333, 0.444, 0.556, 0.667, 0.778, 0.889, 1]}}
  sweep: {method: sweep, grid: *resolutions}
  single-agent: {method: single-agent, grid: *resolutions}
seeds: 10
evaluate: {problems: 100, points: 20}
