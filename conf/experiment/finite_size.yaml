# @package _global_
# The mean r, the susceptibility and the Binder cumulant over K and N, from many seeds; or escape times.
experiment:
  _target_: sctorch.experiments.finite_size.run
  uses: [model, solver, t_end, time_to]

K: "0.5:2.5:21"
N: [8, 32, 128]
seed: "0:15:16"
temperature: 0.5  # with 0, each seed draws its own population at random
t_end: 2500  # of each run
time_to: null  # a value of r gives the times that runs take to reach it
