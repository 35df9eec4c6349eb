"""The fused CPU engine: numba kernels that hold the whole time loop.

In Python, from the outside in: `scope` says what can run, `merging` takes identical agents as one, `launch`
turns a problem into arrays, `tiling` orders the agents, and `threads` shares out the work.

Compiled: `loop` runs each `member` through time by `steps`, which are made of `passes` over the agents.
Threads that share a member meet through `team`. `intrinsics` and `cache` add what numba lacks.

The compiler may regroup the arithmetic of a pass, so moving a statement can change the last digits.
An edit to any file here makes the next run compile again.
"""
