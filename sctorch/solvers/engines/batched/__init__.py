"""The batched engine: any `forward`, on any device, with a step and a status for each member.

`engine` says what can run. `adaptive` and `fixed` go through time, on the members that `batch` still holds,
and fill a `logbook`. The arithmetic of a step is in `stages`, in plain torch. On the CPU, `compiled` does it
by the loops in `kernels`, which `sharing` spreads over threads, and leaves only the user's `forward` to
torch. `clock` gives that its t, and `easing` spares it two costs.
"""
