# @package _global_
# The hypercube's onset for several numbers of topics: its jump vanishes at five.
experiment:
  _target_: sctorch.experiments.topics.run
  uses: [topics, width, points, conviction.rho, t_end, kick, seed, engine, device, solver]

topics: [2, 3, 4, 5, 6]  # a panel for each
width: 0.3  # K runs from (1 − width) K_c to (1 + width) K_c
points: 10  # values of K on each side of K_c, which crowd towards it
t_end: 1.0e+6  # the longest that a run may take to reach rest, times 1/ρ
