# @package _global_
# r against time, and the orientations before and after.
experiment:
  _target_: sctorch.experiments.simulate.run
  uses: [model, solver, t_end, keep_states]
