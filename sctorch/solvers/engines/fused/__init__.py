"""The fused CPU engine: numba kernels that hold the whole time loop.

In Python, from the outside in: `scope` says what can run, `merging` takes identical agents as one, `launch`
turns a problem into arrays, with a `layout` of its field and a `tiling` of its agents, `threads` shares out
the work, and `rest` judges the members that have gone still.

Compiled: `loop` takes each `member` from the `batch`, and runs it through time by `steps`, which are made of
`passes` over the agents. `clock` follows the schedules. Threads that share a member meet through `team`.
`intrinsics`, `vectors`, `words`, `references` and `cache` add what numba lacks.

Further kernels have folders of their own: `lanes` for sweeps, `noisy` for agents with a temperature, whose
random numbers come from `normals` by way of `draws`, and `sphere` for more than two topics.

The compiler may regroup the arithmetic of a pass, so moving a statement can change the last digits.
An edit to any file here makes the next run compile again.
"""
