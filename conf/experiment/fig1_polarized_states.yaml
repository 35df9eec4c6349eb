# @package _global_
# Figure 1: polar histograms of correlated and uncorrelated opinions.
experiment:
  _target_: sctorch.experiments.fig1_polarized_states.run
  uses: [phi0, N, seed, population.method]

phi0: [0, pi/4]  # a panel for each
