"""Applications whose time goes to products with a matrix and with its transpose."""

import numpy as np
import scipy.sparse

from peers import Vector, aligned, products
from peers.arrays import with_both, with_numpy
from peers.methods import box, extragradient, forward_backward, simplices, soft_threshold
from peers.native import Library

from .workload import MatrixFile, Twins, Workload, indices

FEATURES = 200
ENTRIES_PER_ROW = 20


def waves(rows: int, columns: int) -> Vector:
    """sin((i + 1) j)."""
    return np.sin(np.outer(indices(rows) + 1, indices(columns)))


def labels(m: int) -> Vector:
    return aligned(np.sign(np.cos(3 * indices(m))))


def game(c: Library, n: int) -> Twins:
    payoff = aligned(waves(n, n).T)
    return {"C": c.peer("game", payoff), **with_both(extragradient(products.game, 0.01, simplices(n, 1)), payoff)}


def logistic(c: Library, m: int) -> Twins:
    data = aligned(waves(m, FEATURES)), labels(m)
    iteration = forward_backward(products.mean_logistic, 0.1, soft_threshold(1e-4))
    return {"C": c.peer("logistic", m, *data), **with_both(iteration, *data)}


def lasso(c: Library, m: int) -> Twins:
    data = aligned(waves(m, 2 * m) / 64), aligned(np.cos(3 * indices(m)))
    iteration = forward_backward(products.least_squares, 0.01, soft_threshold(1e-4))
    return {"C": c.peer("lasso", *data), **with_both(iteration, *data)}


def scattered(m: int) -> scipy.sparse.csr_matrix:
    """Entries at random places. They have three decimals, to keep the file short."""
    random, count = np.random.default_rng(1), ENTRIES_PER_ROW * m
    places = random.integers(m, size=count), random.integers(m // 10, size=count)
    return scipy.sparse.csr_matrix((random.standard_normal(count).round(3), places), shape=(m, m // 10))


def sparse_fit(c: Library, m: int) -> Twins:
    samples, signs = scattered(m), labels(m)
    iteration = forward_backward(products.total_logistic, 1e-3, soft_threshold(1e-3))
    return {
        "C": c.peer("sparse_fit", m, samples.indptr, samples.indices, samples.data, signs),
        "NumPy": with_numpy(iteration, samples, signs),
    }


def matrices(c: Library, n: int) -> Twins:
    k, target = aligned(waves(n, n).T / n), aligned(np.cos(np.add.outer(indices(n), 2 * indices(n))))
    iteration = forward_backward(products.stein, 0.01, box(0, 1e300))
    return {"C": c.peer("matrices", k, aligned(k.T), target), **with_both(iteration, k, target)}


SAMPLES = MatrixFile("samples.mtx", scattered)
WORKLOADS = {
    "game": Workload("game", game, 1000, 200, start=lambda n: 1 / n, dimension=lambda n: 2 * n, order=2, tile=4),
    "logistic": Workload("logistic", logistic, 5000, 300, start=0, parameter="m", dimension=lambda _: FEATURES),
    "lasso": Workload("lasso", lasso, 2048, 30, start=0, parameter="m", dimension=lambda m: 2 * m, order=2),
    "sparse_fit": Workload(
        "sparse_fit", sparse_fit, 50_000, 60, start=0, parameter="m", dimension=lambda m: m // 10, file=SAMPLES
    ),
    "matrices": Workload("matrices", matrices, 300, 20, start=0, dimension=lambda n: n**2, order=3, tile=12),
}
