"""The hierarchy engine: `FokkerPlanck` on the CPU, by steps that its last modes do not limit.

While H is held still, each class's equations are linear and tridiagonal. So a backward Euler step costs about
as much as a forward one, and is stable at any length. A whole step is taken six times, in 1, 2, … 6 such
parts, and the six results are extrapolated to parts of no length. That has order 6, and an estimate of its
error. Any variables go along, in forward parts. See Hairer and Wanner, Solving Ordinary Differential
Equations II, IV.9.

`scope` says what it can run, `adaptive` chooses the steps, `steps` takes them, and `kernels` has the loops.
"""
