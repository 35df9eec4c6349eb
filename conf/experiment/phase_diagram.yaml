# @package _global_
# The stable states over K and mu, or over any two keys that have ranges.
defaults:
  - override /population: two_community

experiment:
  _target_: sctorch.experiments.phase_diagram.run
  uses: [equations, temperature, axes, t_end, threshold]

K: "0:10:101"
mu: "0:1:101"
t_end: 2000  # the longest that a run may take to reach rest or a cycle
threshold: null  # the r above which a state is a consensus; null is just above 0 if balanced, and else (1 + r0)/2
