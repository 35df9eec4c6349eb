# @package _global_
# Every branch of steady states over the range of K, or of mu if K is one number.
experiment:
  _target_: sctorch.experiments.bifurcation.run
  uses: [equations, sweeps, {sweeps: [solver, t_end, device, dtype]}]

K: "0:4:41"  # only the ends matter, unless sweeps=true
sweeps: false  # simulate K rising and falling, on top
t_end: 10000
