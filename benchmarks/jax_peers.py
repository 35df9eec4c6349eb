"""The peers in JAX, with the whole solve compiled. Import this only if `missing_peers` allows it."""

import os
from collections.abc import Callable
from typing import Any

import diffrax
import jax
import jax.numpy as jnp
import numpy as np

from benchmarks.workload import STEP, Workload

os.environ.setdefault("XLA_PYTHON_CLIENT_PREALLOCATE", "false")  # torch shares the GPU
jax.config.update("jax_enable_x64", True)


def has_device(device: str) -> bool:
    try:
        return bool(jax.devices(device))
    except RuntimeError:
        return False


def euler_diffrax(work: Workload) -> Callable[[], np.ndarray]:
    saveat = diffrax.SaveAt(t1=True, fn=_order_parameter)
    solve = _compiled(work, diffrax.Euler(), t1=work.t_end, dt0=STEP, saveat=saveat)
    return lambda: solve()[-1]


def adaptive_diffrax(work: Workload, times: np.ndarray, tolerance: float) -> Callable[[], np.ndarray]:
    """r as [time, members]."""
    saveat = diffrax.SaveAt(ts=jnp.asarray(times), fn=_order_parameter)
    control = diffrax.PIDController(rtol=tolerance, atol=tolerance)
    solve = _compiled(
        work, diffrax.Tsit5(), t1=times[-1], dt0=None, saveat=saveat, stepsize_controller=control
    )
    return lambda: np.abs(solve())


def _field(t: Any, theta: Any, arguments: Any) -> Any:
    x, y, K = arguments
    cos, sin = jnp.cos(theta), jnp.sin(theta)
    return (y + K * sin.mean(-1, keepdims=True)) * cos - (x + K * cos.mean(-1, keepdims=True)) * sin


def _order_parameter(t: Any, theta: Any, arguments: Any) -> Any:
    return jnp.stack([jnp.cos(theta).mean(-1), jnp.sin(theta).mean(-1)])


def _compiled(work: Workload, solver: Any, **settings: Any) -> Callable[[], np.ndarray]:
    """z as [time, members]."""

    def solve(start: Any, arguments: Any) -> Any:
        term: Any = diffrax.ODETerm(_field)
        parts = diffrax.diffeqsolve(
            term, solver, t0=0.0, y0=start, args=arguments, max_steps=None, **settings
        ).ys
        return parts[:, 0] + 1j * parts[:, 1]

    arrays = np.tile(work.phi, (len(work.K), 1)), (*work.anchors, work.K[:, None])
    inputs = jax.device_put(arrays, jax.devices(work.device)[0])
    compiled = jax.jit(solve).lower(*inputs).compile()
    return lambda: np.asarray(compiled(*inputs))
