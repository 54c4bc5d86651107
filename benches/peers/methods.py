"""The standard methods and their backward steps, in whole arrays."""

from collections.abc import Callable

import numpy as np

from . import Vector
from .arrays import Array, Iteration, Library

# (library, x, data...) to the operator's value.
Operator = Callable[..., Array]
# (library, x) to a projection or a prox of x.
Backward = Callable[[Library, Array], Array]


def box(lo: float, hi: float) -> Backward:
    return lambda xp, x: xp.clip(x, lo, hi)


def soft_threshold(width: float) -> Backward:
    return lambda xp, x: xp.copysign(xp.maximum(xp.abs(x) - width, 0), x)


def simplices(length: int, total: float) -> Backward:
    """Projects each run of `length` entries, by sorting it."""

    def project(xp: Library, x: Array) -> Array:
        runs = x.reshape(-1, length)
        levels = (xp.cumsum(-xp.sort(-runs), axis=1) - total) / xp.arange(1, length + 1)
        return xp.maximum(runs - levels.max(axis=1, keepdims=True), 0).ravel()

    return project


def forward_backward(operator: Operator, step: float, backward: Backward) -> Iteration:
    def iteration(xp: Library, _: int, x: Array, before: Array, *data: Array) -> tuple[Array, Array, Array]:
        z = backward(xp, x - step * operator(xp, x, *data))
        return z, before, xp.linalg.norm(z - x)

    return iteration


def extragradient(operator: Operator, step: float, project: Backward) -> Iteration:
    def iteration(xp: Library, _: int, x: Array, before: Array, *data: Array) -> tuple[Array, Array, Array]:
        y = project(xp, x - step * operator(xp, x, *data))
        z = project(xp, x - step * operator(xp, y, *data))
        return z, before, xp.linalg.norm(z - x)

    return iteration


def fista(gradient: Operator, step: float) -> Iteration:
    """Without a backward step. Its first datum is a table from `momenta`."""

    def iteration(xp: Library, k: int, x: Array, before: Array, *data: Array) -> tuple[Array, Array, Array]:
        y = x + data[0][k - 1] * (x - before)
        z = y - step * gradient(xp, y, *data[1:])
        return z, x, xp.linalg.norm(z - x)

    return iteration


def momenta(count: int) -> Vector:
    """FISTA's momentum in each of its first iterations."""
    t, table = 1.0, np.zeros(count)
    for k in range(1, count):
        later = (1 + (1 + 4 * t * t) ** 0.5) / 2
        t, table[k] = later, (t - 1) / later
    return table
