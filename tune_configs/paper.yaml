# ASMR++ on all tasks, with the paper's settings.
base: {preset: paper}
grid:
  task: [laplace, poisson, stokes, elasticity, heat, neumann, poisson3d]
seeds: 10
evaluate: {problems: 100, points: 20}
