# @package _global_
# Figure 5: polar histograms of the two communities.
experiment:
  _target_: sctorch.experiments.fig5_communities.run
  uses: [phi0, N, seed, population.method]

phi0: [0, pi/4]  # a panel for each
N: 1500
