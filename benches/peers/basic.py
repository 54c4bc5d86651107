"""The basic workloads in whole arrays."""

import jax
import numpy as np

from .arrays import Array, Library


def affine(_: Library, x: Array, matrix: Array, q: Array) -> Array:
    return matrix @ x + q


def cubic(_: Library, x: Array, d: Array, b: Array) -> Array:
    return d * x + x * x * x - b


def reaction(xp: Library, x: Array, q: Array) -> Array:
    u = xp.pad(x.reshape(q.shape), 1)
    return 4 * x + x * x * x + (q - u[:-2, 1:-1] - u[2:, 1:-1] - u[1:-1, :-2] - u[1:-1, 2:]).ravel()


def integral(xp: Library, x: Array, kernel: Array, q: Array) -> Array:
    return x + kernel @ xp.tanh(x) + q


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
