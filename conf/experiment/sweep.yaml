# @package _global_
# The steady r over a grid of K, mu or any other keys.
experiment:
  _target_: sctorch.experiments.sweep.run
  uses: [model, solver, t_end, direction, along, split, part, keep_agents]

K: "0:3:61"
t_end: 10000  # the longest that a member may run before it is marked unsettled; if set, a noisy one runs for all of it
direction: independent  # or up, down, both
along: K  # the axis along which a direction carries the state
split: 1  # with -m, the number of jobs that share the grid
part: null  # which of them this is, from 0; -m fills it in
