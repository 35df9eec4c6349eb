# @package _global_
# r against time, and the orientations before and after.
experiment:
  _target_: sctorch.experiments.simulate.run
  uses: [model, solver, schedules, t_end, keep_states, keep_agents, animate]

animate: false  # true writes animation.gif
conviction_factor: null  # this, K, mu, temperature, ties.* and anchors.* can follow a schedule, such as ramp(0,3,50) or pulse(1.8,3,5,start=10)
