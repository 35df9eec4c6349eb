"""The fused engine's kernel for sweeps, by the default method under a few real blocks.

It computes on `vectors` of eight numbers. A small population leaves nothing to vectorise within a member,
so each lane then holds a member of its own, with its own time and step. A larger one fills all the lanes.

In Python, `scope` says what runs here, and `launch` fills the arrays of `layout` and shares out the work.
Compiled, `loop` takes the lanes through `steps`, gives a lane that has finished the next member, and asks
`newton` whether the end of a member's approach to rest is certain already.

It works in float64 whatever the model's precision, and so is compiled once.
"""
