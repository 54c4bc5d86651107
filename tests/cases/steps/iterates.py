"""Prints the expectations of iterates.mono: six iterations of each method, written in NumPy from its paper."""

from collections.abc import Callable, Iterator
from itertools import count, islice

import numpy as np
from numpy.typing import NDArray
from scipy.optimize import nnls

Vector = NDArray[np.float64]
Iterates = Iterator[Vector]

M = np.array([[2.0, 1.0, 0.0], [-1.0, 2.0, 1.0], [0.0, -1.0, 2.0]])
Q = np.array([-1.0, 0.5, -3.0])
D = np.array([[1.0, -1.0, 0.0], [0.0, 1.0, -1.0]])
START = np.array([0.5, 0.3, 0.2])
LENGTH = float(np.linalg.norm(D, 2))


def operator(x: Vector) -> Vector:
    return np.asarray(M @ x + Q)


def clip(x: Vector, radius: float = 1.0) -> Vector:
    return np.clip(x, -radius, radius)


def shrink(x: Vector, by: float) -> Vector:
    return x - clip(x, by)


def step(x: Vector) -> Vector:
    return clip(x - 0.2 * operator(x))


def slope(x: Vector) -> Vector:
    return np.asarray(M.T @ operator(x))


def ishikawa(x: Vector) -> Iterates:
    while True:
        yield (x := (x + step((x + step(x)) / 2)) / 2)


def restarted_halpern(x: Vector) -> Iterates:
    anchor, k, mark = x, 0, np.inf
    while True:
        gap = float(np.linalg.norm(step(x) - x))
        if gap <= mark / np.e:
            anchor, k, mark = x, 0, gap
        yield (x := anchor / (k + 2) + (k + 1) / (k + 2) * step(x))
        k += 1


def anderson(x: Vector) -> Iterates:
    points = [x]
    while True:
        recent = np.array(points[-3:])
        images = np.array([step(point) for point in recent])
        residuals = images - recent
        turns, moves = np.diff(residuals, axis=0), np.diff(recent, axis=0)
        ridge = 1e-6 * (np.sum(turns**2) + np.sum(moves**2)) * np.eye(len(turns))
        weights = np.linalg.solve(turns @ turns.T + ridge, turns @ residuals[-1])
        points.append(images[-1] - weights @ np.diff(images, axis=0))
        yield points[-1]


def shrinking_projection(x: Vector) -> Iterates:
    rows = []
    while True:
        y = step(x)
        rows.append(np.append(y - x, (x - y) @ (START - (x + y) / 2)))
        # The least distance problem as non-negative least squares (Lawson and Hanson, 1974).
        table, unit = np.array(rows).T, np.eye(4)[3]
        rest = table @ nnls(table, unit)[0] - unit
        yield (x := START - rest[:3] / rest[3])


def adaptive_tseng(x: Vector) -> Iterates:
    size = 1.0
    while True:
        y = clip(x - size * operator(x))
        turn = operator(y) - operator(x)
        x, size = y - size * turn, min(size, float(0.9 * np.linalg.norm(y - x) / np.linalg.norm(turn)))
        yield x


def mirror_prox(x: Vector) -> Iterates:
    def tilted(x: Vector, at: Vector) -> Vector:
        masses = x * np.exp(-0.1 * operator(at))
        return masses / float(masses.sum())

    while True:
        yield (x := tilted(x, tilted(x, x)))


def split_steps(x: Vector, onto: Callable[[Vector], Vector]) -> Iterates:
    while True:
        miss = M @ x - onto(M @ x)
        pull = M.T @ miss
        yield (x := clip(x - (miss @ miss) / (pull @ pull) * pull))


def cq(x: Vector) -> Iterates:
    return split_steps(x, lambda y: -Q + (y + Q) * min(1.0, 0.01 / float(np.linalg.norm(y + Q))))


def relaxed_cq(x: Vector) -> Iterates:
    return split_steps(x, lambda y: y - ((y + Q) @ (y + Q) - 1e-4) / (2 * (y + Q) @ (y + Q)) * (y + Q))


def condat_vu(x: Vector) -> Iterates:
    y = np.zeros(2)
    while True:
        new = shrink(x - 0.1 * (slope(x) + D.T @ y), 0.1 * 0.2)
        x, y = new, clip(y + 0.5 * D @ (2 * new - x), 0.3)
        yield x


def chambolle_pock(x: Vector) -> Iterates:
    y, size = np.zeros(2), 1 / LENGTH
    while True:
        new = np.linalg.solve(np.eye(3) + size * M.T @ M, x - size * (D.T @ y + M.T @ Q))
        x, y = new, clip(y + 0.99 / LENGTH * D @ (2 * new - x), 0.3)
        yield x


def coupled_admm(x: Vector) -> Iterates:
    z, u = D @ x, np.zeros(2)
    while True:
        yield (x := np.linalg.solve(M.T @ M + D.T @ D, D.T @ (z - u) - M.T @ Q))
        z = shrink(D @ x + u, 0.3)
        u = u + D @ x - z


def hybrid_steepest_descent(x: Vector) -> Iterates:
    for n in count(1):
        yield (x := clip(x) - operator(clip(x)) / (n + 1))


def projective_splitting(x: Vector) -> Iterates:
    w = np.zeros((3, 3))
    while True:
        p = np.array([np.linalg.solve(np.eye(3) + M, x + w[0] - Q), shrink(x + w[1], 0.2), clip(x + w[2])])
        y = x + w - p
        u, v = p - p.mean(axis=0), y.sum(axis=0)
        length = np.sum((x - p) * (y - w)) / (v @ v + np.sum(u**2))
        x, w = x - length * v, w - length * u
        yield x


def variance_reduced_extragradient(x: Vector) -> Iterates:
    """With p = 1 and parts that differ by constants, no draw matters."""
    while True:
        yield (x := clip(x - 0.2 * operator(step(x))))


METHODS: list[Callable[[Vector], Iterates]] = [
    *(ishikawa, restarted_halpern, anderson, shrinking_projection, adaptive_tseng, mirror_prox, cq, relaxed_cq),
    *(condat_vu, chambolle_pock, coupled_admm, hybrid_steepest_descent, projective_splitting),
    variance_reduced_extragradient,
]

if __name__ == "__main__":
    for method in METHODS:
        last = next(islice(method(START), 5, None))
        print(f"#? {method.__name__}.x ~ {[round(float(entry), 12) for entry in last]} 1e-9")
