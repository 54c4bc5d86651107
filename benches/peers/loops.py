"""Hand-fused loops for Numba."""

import numba
import numpy as np

from . import Vector


@numba.njit(fastmath=True)
def dense(count: int, x: Vector, matrix: Vector, q: Vector, step: float, lo: float, hi: float) -> Vector:
    n, y = len(x), np.empty_like(x)
    for _ in range(count):
        change = 0.0
        for i in range(n):
            a = q[i]
            for j in range(n):
                a += matrix[i, j] * x[j]
            y[i] = min(max(x[i] - step * a, lo), hi)
        for i in range(n):
            a = q[i]
            for j in range(n):
                a += matrix[i, j] * y[j]
            z = min(max(x[i] - step * a, lo), hi)
            change += (z - x[i]) ** 2
            x[i] = z
        if np.sqrt(change) < 1e-300:
            break
    return x


@numba.njit(fastmath=True)
def pointwise(count: int, x: Vector, d: Vector, b: Vector) -> Vector:
    for _ in range(count):
        change = 0.0
        for i in range(len(x)):
            v = x[i]
            y = min(max(v - 1e-6 * (d[i] * v + v * v * v - b[i]), 0.0), 1.0)
            z = min(max(v - 1e-6 * (d[i] * y + y * y * y - b[i]), 0.0), 1.0)
            change += (z - v) ** 2
            x[i] = z
        if np.sqrt(change) < 1e-300:
            break
    return x
