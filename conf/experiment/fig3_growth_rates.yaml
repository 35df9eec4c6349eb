# @package _global_
# Figure 3: four populations with one critical coupling, and growth rates a hundredfold apart.
defaults:
  - override /solver: euler_fine  # the paper's step of 0.02 is on the edge of stability for s = 100

experiment:
  _target_: sctorch.experiments.fig3_growth_rates.run
  uses: [s, phi0, delta, e_folds, tilt, N, kick, seed, engine,
         solver.method, solver.step, solver.rtol, solver.atol]

s: [1, 2, 11, 100]
phi0: pi/7
delta: 0.05  # K = (1 + delta) K_c
e_folds: 15  # each run lasts e_folds / λ
tilt: 0.3  # of the two camps on which the axis of consensus is checked
N: 12120
kick: 1.0e-4
