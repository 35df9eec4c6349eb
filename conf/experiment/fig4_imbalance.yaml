# @package _global_
# Figure 4: r against K when a share c of the agents is moved to the angle gamma.
defaults:
  - override /solver: euler

experiment:
  _target_: sctorch.experiments.fig4_imbalance.run
  uses: [orientation.phi0, c, gamma, K, N, t_end, kick, seed, engine, device,
         solver.method, solver.step, solver.rtol, solver.atol]

c: [0, 0.04, 0.2]  # a panel for each
gamma: pi/4
K: "0:2.5:101"
N: 1000
t_end: 200  # for the agents; Ott–Antonsen runs until it is steady
