"""Agents with adaptive ties, drifting anchors or both, with the time loop inside the kernel.

`scope` says what can run here, and `launch` fills the arrays of `layout`. `loop` goes through time, by the
`passes` over a member's state, which is packed as the model packs it. Threads take whole members.
"""
