# @package _global_
# The critical coupling, the growth rate and frequency, the axis of consensus and the order of the transition.
experiment:
  _target_: sctorch.experiments.theory.run
  uses: [distributions, equations, temperature, c, gamma]

c: 0.01  # the response is to this share of the population
gamma: pi/4  # moving to this angle
