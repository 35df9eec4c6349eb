# @package _global_
# From two or more questions of a survey to report.html, with bootstrap intervals.
defaults:
  - override /population: survey

experiment:
  _target_: sctorch.experiments.survey.run
  uses: [population, pairs, K, mu, t_end, seed, resamples, by, keep_agents]

K: "0:3:151"  # for the curves and the map; K_half does not depend on it
mu: "0:1:21"  # for the map, if there are groups
resamples: 1000
by: null  # a column, each value of which gets the estimates too
