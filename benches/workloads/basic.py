"""Workloads that each isolate one cost."""

import math

import numpy as np
import scipy.sparse

from peers import Vector, aligned, basic, loops
from peers.arrays import with_both, with_numpy
from peers.methods import box, extragradient
from peers.native import Library

from .workload import MatrixFile, Twins, Workload, indices

PANEL = 16
ORTHANT = box(0, 1e300)


def affine(c: Library, name: str, matrix: Vector, step: float, lo: float, hi: float) -> Twins:
    q = aligned(np.cos(indices(len(matrix))))
    return {
        "C": c.peer(name, matrix, q),
        "Numba": lambda count, x: loops.dense(count, x, matrix, q, step, lo, hi),
        **with_both(extragradient(basic.affine, step, box(lo, hi)), matrix, q),
    }


def small(c: Library, n: int) -> Twins:
    i = indices(n)
    matrix = aligned(np.sin(i[:, None] + 2 * i) / 2)
    np.fill_diagonal(matrix, 3)
    return affine(c, "small", matrix, 1e-7, -5.0, 5.0)


def dense(c: Library, n: int) -> Twins:
    i = indices(n)
    matrix = aligned(np.sin(i[:, None] * (i + 1)) / n)
    np.fill_diagonal(matrix, 2)
    return affine(c, "dense", matrix, 1e-3, 0.0, 1e300)


def cubic_coefficients(n: int) -> tuple[Vector, Vector]:
    return aligned(1.5 + np.sin(indices(n))), aligned(1 + np.cos(indices(n)))


def pointwise(c: Library, n: int) -> Twins:
    d, b = cubic_coefficients(n)
    return {
        "C": c.peer("pointwise", d, b),
        "Numba": lambda count, x: loops.pointwise(count, x, d, b),
        **with_both(extragradient(basic.cubic, 1e-6, box(0, 1)), d, b),
    }


def search(c: Library, n: int) -> Twins:
    d, b = cubic_coefficients(n)
    return {"C": c.peer("search", d, b), **with_both(basic.searched, d, b)}


def laplacian(n: int) -> scipy.sparse.csr_matrix:
    line = scipy.sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (math.isqrt(n), math.isqrt(n)))
    return scipy.sparse.kronsum(line, line).tocsr()


def sparse(c: Library, n: int) -> Twins:
    rows, q = laplacian(n), aligned(np.cos(indices(n)))
    return {
        "C": c.peer("sparse", rows.indptr, rows.indices, rows.data, q),
        "NumPy": with_numpy(extragradient(basic.affine, 1e-2, ORTHANT), rows, q),
    }


def banach(c: Library, n: int) -> Twins:
    d, b = aligned(1.5 + np.sin(indices(n))), aligned(np.cos(indices(n)))
    return {"C": c.peer("banach", d, b), **with_both(basic.regularized, d, b)}


def stencil(c: Library, n: int) -> Twins:
    q = aligned(np.cos(indices(n))).reshape(math.isqrt(n), -1)
    return {"C": c.peer("stencil", q), **with_both(extragradient(basic.reaction, 1e-4, ORTHANT), q)}


def quadrature(nodes: int) -> tuple[Vector, Vector]:
    """Composite Gauss-Legendre nodes and weights on [0, 1]."""
    points, shares = np.polynomial.legendre.leggauss(PANEL)
    panels = nodes // PANEL
    return (np.arange(panels)[:, None] + (points + 1) / 2).ravel() / panels, np.tile(shares, panels) / (2 * panels)


def integral(c: Library, n: int) -> Twins:
    t, weights = quadrature(n)
    kernel, q = aligned(weights / (1 + 25 * (t[:, None] - t) ** 2)), -np.cos(7 * t)
    iteration = extragradient(basic.integral, 1e-5, ORTHANT)
    return {"C": c.peer("integral", kernel, q, weights), **with_both(iteration, kernel, q)}


WORKLOADS = {
    "small": Workload("small", small, 5, 2_000_000, parameter=None),
    "pointwise": Workload("pointwise", pointwise, 1000, 200_000, start=0.5),
    "pointwise_2m": Workload("pointwise", pointwise, 2_000_000, 50, start=0.5),
    "dense": Workload("dense", dense, 1000, 500, order=2),
    "sparse": Workload("sparse", sparse, 500**2, 100, parameter=None, file=MatrixFile("laplacian.mtx", laplacian)),
    "banach": Workload("banach", banach, 30_000, 1000),
    "stencil": Workload("stencil", stencil, 200**2, 2000, parameter=None),
    "search": Workload("search", search, 10_000, 2000, start=0.5),
    "integral": Workload("integral", integral, 256, 5000, order=2, weights=lambda n: quadrature(n)[1]),
}
