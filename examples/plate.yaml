# A heated plate with a cold hole. It needs no mesh file:  asmr refine examples/plate.yaml -o plate.vtu --plot plate.png
equation: poisson
domain:
  outline: [[0, 0], [2, 0], [2, 1], [0, 1]]
  holes: [[[1.1, 0.3], [1.5, 0.3], [1.3, 0.7]]]
load: 500*exp(-((x - 0.4)**2 + (y - 0.6)**2)/0.002)
boundaries:
  - {group: holes, value: 0}
  - {where: x < 1e-9, value: 0.2}
