"""Runs a whole-array iteration in NumPy or in JAX."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from . import Peer, Vector

jax.config.update("jax_enable_x64", True)

# `numpy` or `jax.numpy`, and an array of either.
Library = Any
Array = Any
# (library, number, x, previous x, data...) to (next x, next previous x, change).
Iteration = Callable[..., tuple[Array, Array, Array]]


def with_numpy(iteration: Iteration, *data: Array) -> Peer:
    def run(count: int, x: Vector) -> Vector:
        before = x
        for k in range(1, count + 1):
            x, before, change = iteration(np, k, x, before, *data)
            if change < 1e-300:
                break
        return x

    return run


def with_jax(iteration: Iteration, *data: Array) -> Peer:
    @jax.jit
    def loop(count: int, x: Array, *data: Array) -> Array:
        def goes_on(state: tuple[Array, ...]) -> Array:
            return (state[0] <= count) & (state[3] >= 1e-300)

        def advance(state: tuple[Array, ...]) -> tuple[Array, ...]:
            return state[0] + 1, *iteration(jax.numpy, *state[:3], *data)

        return jax.lax.while_loop(goes_on, advance, (1, x, x, 1.0))[1]

    on_device = [jax.numpy.asarray(array) for array in data]
    return lambda count, x: np.asarray(loop(count, x, *on_device))


def with_both(iteration: Iteration, *data: Array) -> dict[str, Peer]:
    return {"NumPy": with_numpy(iteration, *data), "JAX": with_jax(iteration, *data)}
