"""Applications whose gradient joins neighbours on a grid."""

import numpy as np

from peers import aligned, grids
from peers.arrays import with_both
from peers.methods import box, forward_backward
from peers.native import Library

from .workload import Twins, Workload, indices

DENOISING = forward_backward(grids.denoising, 0.01, box(-1, 1))


def picture(c: Library, n: int) -> Twins:
    i, j = np.ix_(indices(n), indices(n))
    noisy = aligned(np.sin(i / 20) * np.cos(j / 30))
    return {"C": c.peer("picture", noisy), **with_both(DENOISING, noisy)}


def volume(c: Library, n: int) -> Twins:
    i, j, k = np.ix_(indices(n), indices(n), indices(n))
    noisy = aligned(np.sin(i / 5) * np.cos(j / 7) * np.sin(k / 3))
    return {"C": c.peer("volume", noisy), **with_both(DENOISING, noisy)}


def chain(c: Library, n: int) -> Twins:
    weight = aligned(np.cos(indices(n) / 3))
    return {"C": c.peer("chain", weight), **with_both(forward_backward(grids.chain, 0.01, box(-1, 1)), weight)}


WORKLOADS = {
    "picture": Workload("picture", picture, 512, 60, start=0, dimension=lambda n: n**2, order=2),
    "volume": Workload("volume", volume, 64, 60, start=0, dimension=lambda n: n**3, order=3),
    "chain": Workload("chain", chain, 200_000, 500, start=0),
}
