# @package _global_
# Every branch of steady states over the range of K or, if K is one number, of any other key.
experiment:
  _target_: sctorch.experiments.bifurcation.run
  uses: [equations, temperature, axes, t_end, sweeps, {sweeps: [solver, device, dtype]}]

K: "0:4:41"  # only the ends matter, unless sweeps=true
sweeps: false  # simulate the key rising and falling, on top
t_end: 10000  # the longest that a run may take to reach rest or a cycle
