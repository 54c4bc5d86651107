"""What a workload is, and how monoc runs one."""

from collections.abc import Callable
from dataclasses import dataclass
from typing import NamedTuple

import numpy as np
import scipy.io
import scipy.sparse

from harness import Bench, expect
from peers import Peer, Vector
from peers.native import Library

Twins = dict[str, Peer]


class Timing(NamedTuple):
    # Of one iteration.
    seconds: float
    # Of the last iterate.
    norm: float
    compiling: float


class MatrixFile(NamedTuple):
    """A sparse matrix that a program loads. It has as many rows as the workload's size."""

    name: str
    make: Callable[[int], scipy.sparse.csr_matrix]


@dataclass(frozen=True)
class Workload:
    program: str
    # Builds the peers for a size.
    twins: Callable[[Library, int], Twins]
    size: int
    iterations: int
    # Every entry of the program's start, which may depend on the size.
    start: float | Callable[[int], float] = 1.0
    # The program's parameter for `size`, if it has one.
    parameter: str | None = "n"
    # The number of unknowns at a size.
    dimension: Callable[[int], int] = lambda size: size
    # An iteration's arithmetic grows as this power of the size.
    order: int = 1
    # The C twin takes only sizes that this divides.
    tile: int = 1
    # The weights of the norm at a size, where it is not Euclidean.
    weights: Callable[[int], Vector] | None = None
    file: MatrixFile | None = None

    @property
    def unknowns(self) -> int:
        return self.dimension(self.size)

    def starting_point(self) -> Vector:
        return np.full(self.unknowns, self.start(self.size) if callable(self.start) else self.start)

    def peers(self, c: Library) -> Twins:
        return self.twins(c, self.size)

    def norm(self, x: Vector) -> float:
        return float(np.sqrt(np.sum((self.weights(self.size) if self.weights else 1.0) * x * x)))

    def prepare(self, bench: Bench) -> dict[str, int]:
        """Writes the program's file, unless it is there at this size, and returns the program's parameters."""
        if self.file:
            path = bench.folder / self.file.name
            if not path.exists() or scipy.io.mminfo(path)[0] != self.size:
                scipy.io.mmwrite(path, self.file.make(self.size), symmetry="general")
        return {"iterations": self.iterations} | ({self.parameter: self.size} if self.parameter else {})

    def time(self, bench: Bench, threads: int, *flags: str) -> Timing:
        finished = bench.run(self.program, threads, *flags, **self.prepare(bench))
        report = finished.report()
        run = report["runs"][0]
        expect(run["iterations"] == self.iterations, f"{self.program} ended early")
        expect(run["seconds"] <= finished.seconds, f"{self.program} reports more time than its process lived")
        return Timing(run["seconds"] / self.iterations, run["show"]["size"], report["compile_seconds"])


def indices(n: int) -> Vector:
    """A program's `1..n`."""
    return np.arange(1.0, n + 1)
