# @package _global_
# Figure 7: a polar histogram of the bimodal wrapped Cauchy distribution.
experiment:
  _target_: sctorch.experiments.fig7_cauchy.run
  uses: [v, centers, N, seed, population.method]

v: 1/1.3
centers: [0, pi]
