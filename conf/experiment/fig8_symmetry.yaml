# @package _global_
# Figure 8: the four Ott–Antonsen phases, before and after the symmetry map.
defaults:
  - override /model: ott_antonsen

experiment:
  _target_: sctorch.experiments.fig8_symmetry.run
  uses: [orientation.phi0, conviction.rho, K, t_end, kick, seed, engine, device,
         solver.method, solver.step, solver.rtol, solver.atol]

K: 2
t_end: 50
