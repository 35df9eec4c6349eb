# @package _global_
# Homophily turns the gradual onset of two camps into hysteresis. Sweeps are checked against closed forms.
experiment:
  _target_: sctorch.experiments.echo_chambers.run
  uses: [conviction.rho, K, ties.homophily, ties.rate, slices, t_end, kick, seed]

K: "0.81:4.11:67"  # off the round numbers, at which K_c lies and runs are slow
ties:
  homophily: "0:0.75:16"  # the rows of the diagram
  rate: 1
slices: [0.2, 0.45, 0.6]  # the homophilies whose curves are drawn; the race is run at the greatest
t_end: 10000  # the longest, for each K
