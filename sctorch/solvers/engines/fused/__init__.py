"""The fused CPU engine: numba kernels that hold the whole time loop."""
