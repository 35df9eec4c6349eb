# @package _global_
# The stable states over K and mu, or over K and a range for one parameter of the population.
defaults:
  - override /population: two_community

experiment:
  _target_: sctorch.experiments.phase_diagram.run
  uses: [range, equations, threshold]

K: "0:10:101"
mu: "0:1:101"
threshold: null  # the r above which a state is a consensus; null is 1e-6 if balanced, and else (1 + r0)/2
