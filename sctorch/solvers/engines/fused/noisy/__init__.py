"""The fused engine's kernel for agents with a temperature.

It computes on `vectors` of eight numbers. A large population fills all the lanes. A small one has one, two or
four of them, so a `pack` of several members runs side by side. Its share depends on N and not on the batch,
so a member has the same digits in any company.

In Python, `launch` lays out the arrays. Compiled, `loop` takes each pack through time by `steps`, which are
made of `passes` over the agents. Schedules, ties and teams of threads are those of the general kernel.

It works in float64 whatever the model's precision, and so is compiled once.
"""
