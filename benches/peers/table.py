"""programs/table.mono as a NumPy script: prints the size of each run's last iterate."""

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]

points, shares = np.polynomial.legendre.leggauss(16)
t = (np.arange(16)[:, None] + (points + 1) / 2).ravel() / 16
weights = np.tile(shares, 16) / 32


def regularized(x: Vector, before: Vector, inertia: float, anchor: Vector | float) -> Vector:
    for n in range(1, 11):
        w = x + inertia * (n + 1) ** -2 * (x - before)
        x, before = w - (n + 1) ** -0.5 * ((t + 1) * w + (n + 1) ** -0.25 * (w - anchor)), x
    return x


def proximal(x: Vector, before: Vector) -> Vector:
    for n in range(1, 11):
        w = x + (n + 1) ** -2 * (x - before)
        x, before = w / (1 + n / (n + 1) * (t + 1)), x
    return x


starts = [t**2 + 1, 1 / (t + 1), t * np.exp(t)]
results = [regularized(start, start, 0, start) for start in starts]
results += [proximal(start, 2 * t) for start in starts]
results += [regularized(start, 2 * t, 1, 0) for start in starts]
print(*(np.sqrt(weights @ x**2) for x in results))
