"""The same iterations as a researcher would write them without monoc."""

import time
from collections.abc import Callable

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
# Takes so many iterations from a start, which it may overwrite.
Peer = Callable[[int, Vector], Vector]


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
