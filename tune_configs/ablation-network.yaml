# Graph attention against message passing, and no edge dropout.
base: {preset: paper, task: stokes}
variants:
  asmr++: {grid: {network: [mpn, gat]}}
  vdgn: {method: vdgn, grid: {network: [mpn, gat]}}
  no-edge-dropout: {edge_dropout: 0}
seeds: 10
evaluate: {problems: 100, points: 20}
