# @package _global_
# The four clusters over K and T, and noisy agents checked against FokkerPlanck and the theory.
experiment:
  _target_: sctorch.experiments.noise.run
  uses: [orientation.phi0, conviction.rho, K, temperature, slices, N, t_end, seed, engine, device,
         solver.method, solver.step]

K: "0.8:2.8:21"  # the agents run at these values; the diagram's boundaries are exact between them
temperature: "0.01:1:100"  # the rows of the diagram
slices: [0.1, 0.4, 0.8]  # the temperatures at which agents run
N: 1000
t_end: 800  # for each K
orientation:
  phi0: pi/4
