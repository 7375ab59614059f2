# Two seeds on a small task, to see that a cluster works.
base: {task: laplace-small, problems: 16, minutes: 1.5}
seeds: 2
evaluate: {problems: 16}
