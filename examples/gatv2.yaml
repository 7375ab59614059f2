# The settings of a run with the parts in gatv2.py: asmr train --config gatv2.yaml -o runs/gatv2
task: laplace-small
problems: 20
iterations: 40
validate_every: 10
network: gatv2:Network
network_options: {heads: 4}
reward: gatv2:reward
reward_errors: maximum
extra_features: [gatv2:spread]
