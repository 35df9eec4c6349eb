"""Agents with adaptive ties, drifting anchors or both, with the time loop inside the kernel.

`scope` says what can run here. `launch` fills the arrays of `layout`, with a network's `links`, and puts the
state in their `order`. `loop` goes through time, by the `passes` over that state. Threads take whole members.
"""
