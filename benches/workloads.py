"""The iterations that are timed: each a program, its size, and its twins elsewhere."""

import time
from dataclasses import dataclass
from pathlib import Path

import numpy as np
import scipy.io
import scipy.sparse

from harness import Bench, expect
from peers import Peer, Vector, arrays, loops
from peers.native import Library

GRID = 500
PANEL = 16


@dataclass
class Workload:
    program: str
    unknowns: int
    iterations: int
    start: float = 1.0
    # The program's parameter for `unknowns`, if it has one.
    size: str | None = "n"

    def time(self, bench: Bench, threads: int, *flags: str) -> tuple[float, float]:
        """Seconds per iteration in monoc, and the norm of the last iterate."""
        if self.program == "sparse" and not (bench.folder / "laplacian.mtx").exists():
            write_laplacian(bench.folder)
        sizes = {self.size: self.unknowns} if self.size else {}
        finished = bench.run(self.program, threads, *flags, iterations=self.iterations, **sizes)
        run = finished.report()["runs"][0]
        expect(run["iterations"] == self.iterations, f"{self.program} ended early")
        expect(run["seconds"] <= finished.seconds, f"{self.program} reports more time than its process lived")
        return run["seconds"] / self.iterations, run["show"]["size"]

    def norm(self, x: Vector) -> float:
        weights = quadrature(self.unknowns)[1] if self.program == "integral" else 1.0
        return float(np.sqrt(np.sum(weights * x * x)))

    def peers(self, c: Library) -> dict[str, Peer]:
        n, name = self.unknowns, self.program
        i = np.arange(1.0, n + 1)
        d, q = aligned(1.5 + np.sin(i)), aligned(np.cos(i))
        b = aligned(1 + q)
        match name:
            case "small" | "dense":
                is_small = name == "small"
                matrix = aligned(np.sin(i[:, None] + 2 * i) / 2 if is_small else np.sin(i[:, None] * (i + 1)) / n)
                np.fill_diagonal(matrix, 3 if is_small else 2)
                setting = (1e-7, -5.0, 5.0) if is_small else (1e-3, 0.0, 1e300)
                return {
                    "C": c.peer(name, matrix, q),
                    "Numba": lambda count, x: loops.dense(count, x, matrix, q, *setting),
                    **arrays.with_both(arrays.extragradient(arrays.affine, *setting), matrix, q),
                }
            case "pointwise":
                return {
                    "C": c.peer(name, d, b),
                    "Numba": lambda count, x: loops.pointwise(count, x, d, b),
                    **arrays.with_both(arrays.extragradient(arrays.cubic, 1e-6, 0, 1), d, b),
                }
            case "sparse":
                rows = laplacian()
                return {
                    "C": c.peer(name, rows.indptr, rows.indices, rows.data, q),
                    "NumPy": arrays.with_numpy(arrays.extragradient(arrays.affine, 1e-2, 0, 1e300), rows, q),
                }
            case "banach":
                return {"C": c.peer(name, d, q), **arrays.with_both(arrays.regularized, d, q)}
            case "stencil":
                step = arrays.extragradient(arrays.reaction, 1e-4, 0, 1e300)
                return {"C": c.peer(name, q), **arrays.with_both(step, q.reshape(round(n**0.5), -1))}
            case "search":
                return {"C": c.peer(name, d, b), **arrays.with_both(arrays.searched, d, b)}
            case "integral":
                t, weights = quadrature(n)
                kernel, q = aligned(weights / (1 + 25 * (t[:, None] - t) ** 2)), -np.cos(7 * t)
                step = arrays.extragradient(arrays.integral, 1e-5, 0, 1e300)
                return {"C": c.peer(name, kernel, q, weights), **arrays.with_both(step, kernel, q)}
        raise ValueError(f"{name} has no peers")


WORKLOADS = {
    "small": Workload("small", 5, 2_000_000, size=None),
    "pointwise": Workload("pointwise", 1000, 200_000, start=0.5),
    "pointwise_2m": Workload("pointwise", 2_000_000, 50, start=0.5),
    "dense": Workload("dense", 1000, 500),
    "sparse": Workload("sparse", GRID**2, 100, size=None),
    "banach": Workload("banach", 30_000, 1000),
    "stencil": Workload("stencil", 200**2, 2000, size=None),
    "search": Workload("search", 10_000, 2000, start=0.5),
    "integral": Workload("integral", 256, 5000),
}


def aligned(values: Vector) -> Vector:
    """A copy that starts on a cache line, as monoc's arrays do; NumPy's own need not."""
    room = np.empty(values.size + 8)
    copy = room[-room.ctypes.data % 64 // 8 :][: values.size].reshape(values.shape)
    copy[...] = values
    return copy


def timed(peer: Peer, count: int, start: Vector) -> float:
    """Seconds per iteration."""
    x = aligned(start)
    began = time.perf_counter()
    peer(count, x)
    return (time.perf_counter() - began) / count


def quadrature(nodes: int) -> tuple[Vector, Vector]:
    """Composite Gauss-Legendre nodes and weights on [0, 1]."""
    points, shares = np.polynomial.legendre.leggauss(PANEL)
    panels = nodes // PANEL
    return (np.arange(panels)[:, None] + (points + 1) / 2).ravel() / panels, np.tile(shares, panels) / (2 * panels)


def laplacian() -> scipy.sparse.csr_matrix:
    line = scipy.sparse.diags([-1.0, 2.0, -1.0], [-1, 0, 1], (GRID, GRID))
    return scipy.sparse.kronsum(line, line).tocsr()


def write_laplacian(folder: Path) -> None:
    scipy.io.mmwrite(folder / "laplacian.mtx", laplacian(), symmetry="general")
