"""Whole-array iterations, run by NumPy and by JAX."""

from collections.abc import Callable
from typing import Any

import jax
import numpy as np

from . import Peer, Vector

jax.config.update("jax_enable_x64", True)

# `numpy` or `jax.numpy`, and an array of either.
Library = Any
Array = Any
# (library, x, data...) to the operator's value.
Operator = Callable[..., Array]
# (library, number, x, previous x, data...) to (next x, next previous x, change).
Iteration = Callable[..., tuple[Array, Array, Array]]


def affine(_: Library, x: Array, matrix: Array, q: Array) -> Array:
    return matrix @ x + q


def cubic(_: Library, x: Array, d: Array, b: Array) -> Array:
    return d * x + x * x * x - b


def reaction(xp: Library, x: Array, q: Array) -> Array:
    u = xp.pad(x.reshape(q.shape), 1)
    return 4 * x + x * x * x + (q - u[:-2, 1:-1] - u[2:, 1:-1] - u[1:-1, :-2] - u[1:-1, 2:]).ravel()


def integral(xp: Library, x: Array, kernel: Array, q: Array) -> Array:
    return x + kernel @ xp.tanh(x) + q


def extragradient(operator: Operator, step: float, lo: float, hi: float) -> Iteration:
    def iteration(xp: Library, _: int, x: Array, before: Array, *data: Array) -> tuple[Array, Array, Array]:
        y = xp.clip(x - step * operator(xp, x, *data), lo, hi)
        z = xp.clip(x - step * operator(xp, y, *data), lo, hi)
        return z, before, xp.linalg.norm(z - x)

    return iteration


def regularized(xp: Library, k: int, x: Array, before: Array, d: Array, b: Array) -> tuple[Array, Array, Array]:
    def duality(x: Array, p: float) -> Array:
        u = xp.copysign(xp.abs(x) ** (p - 1), x)
        return u * (u @ x) ** ((2 - p) / p)

    step, w = 0.1 * (k + 1.0) ** -0.5, x + (k + 1.0) ** -2 * (x - before)
    return duality(duality(w, 1.7) * (1 - step * (k + 1.0) ** -0.25) - step * (d * w - b), 1.7 / 0.7), x, 1.0


def searched(xp: Library, _: int, x: Array, before: Array, d: Array, b: Array) -> tuple[Array, Array, Array]:
    def trial(s: Array) -> tuple[Array, Array, Array]:
        y = xp.clip(x - s * fx, 0, 1)
        return s, y, cubic(xp, y, d, b) + y.mean() - fx

    def is_refused(found: tuple[Array, Array, Array]) -> Array:
        return found[0] * xp.linalg.norm(found[2]) > 0.4 * xp.linalg.norm(x - found[1])

    fx = cubic(xp, x, d, b) + x.mean()
    found = trial(1.0)
    if xp is np:
        while is_refused(found):
            found = trial(found[0] / 4)
    else:
        found = jax.lax.while_loop(is_refused, lambda found: trial(found[0] / 4), found)
    s, y, gap = found
    move = 1e-4 * (y - s * gap - x)
    return x + move, before, xp.linalg.norm(move)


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
