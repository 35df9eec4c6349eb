# @package _global_
# Figure 6: where two communities are polarized, in consensus or bistable, over K and mu.
defaults:
  - override /population: two_community

experiment:
  _target_: sctorch.experiments.fig6_phase_diagram.run
  uses: [population.phi0, K, mu, N, t_end, kick, seed, engine, device,
         solver.method, solver.step, solver.rtol, solver.atol]

K: "0:10:101"
mu: "0:1:101"
N: 1500
t_end: 10000  # the longest that a point may run before it is marked unresolved
