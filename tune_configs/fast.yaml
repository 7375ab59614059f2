# The fast preset on each of the paper's tasks.
base: {minutes: 5}
grid:
  task: [laplace, laplace-small, poisson, stokes, elasticity, heat, neumann, poisson3d, poisson-augmented]
