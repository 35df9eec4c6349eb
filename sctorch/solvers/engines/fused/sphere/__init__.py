"""The fused engine's kernel for opinions on a sphere, and for Ott–Antonsen classes inside it.

It computes on `bundles` that hold one topic of many agents, so the number of topics is only the length of a
loop. It works in float64 whatever the model's precision, and so one compiled kernel serves them all.

In Python, `launch` lays out the arrays. Under `blocks`, `newton` finishes the slow members of a sweep, and
`rest` judges those that have gone still.

Compiled, `loop` takes each `member` through time by `steps`. Those are made of `passes` over the agents and
of the random `turns` of noise. Each ends with the `sums` of the opinions, and begins by `listening` to them.
"""
