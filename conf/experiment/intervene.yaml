# @package _global_
# The smallest committed minority, the cheapest lasting rise in K or mu, and whose conviction matters most.
defaults:
  - override /population: two_community

experiment:
  _target_: sctorch.experiments.intervene.run
  uses: [equations, target, max_K, max_mu, t_end, kick, seed]

K: 2.1
mu: 0.7
N: 400
t_end: 200  # the time allowed for reaching the target, and the longest pulse
target: 0.7  # the r to reach and to keep
max_K: null  # the highest that a pulse may go; null is three times K
max_mu: 1
