# @package _global_
# Figure 2: the onset of consensus in six populations, with the state carried along K.
defaults:
  - override /solver: euler

experiment:
  _target_: sctorch.experiments.fig2_onset.run
  uses: [phi0, v, exponent, K, N, t_end, kick, seed, engine, population.method,
         solver.method, solver.step, solver.rtol, solver.atol]

phi0: 0  # the top row
v: 1/1.3  # the bottom row
exponent: 3  # of both power laws, which are scaled to a mean conviction of 1
K: "0:3:151"
t_end: 50  # for each K
# population.method=random gives the paper's independent draws.
