"""The annual step, in JAX and in Numba."""
