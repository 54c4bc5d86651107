"""Applications that sum over points, or over pairs of them."""

import numpy as np

from peers import aligned, points
from peers.arrays import with_both
from peers.methods import box, forward_backward
from peers.native import Library

from .workload import Twins, Workload, indices


def groups(c: Library, n: int) -> Twins:
    posts = np.array([[1, 2, i / n] for i in indices(n)])
    return {"C": c.peer("groups"), **with_both(forward_backward(points.groups, 1e-4, box(0, 1.5)), posts)}


def graph(c: Library, n: int) -> Twins:
    edges = indices(n)
    source, sink = (np.mod(ends, n).astype(np.int32) for ends in (7919 * edges, 104729 * edges + 1))
    data = source, sink, aligned(np.cos(indices(n)))
    return {"C": c.peer("graph", *data), **with_both(forward_backward(points.graph, 0.01, box(0, 1)), *data)}


def pairs(c: Library, n: int) -> Twins:
    bias = aligned(np.cos(indices(n)))
    return {"C": c.peer("pairs", bias), **with_both(forward_backward(points.pairs, 0.01, box(-1, 1)), bias)}


def bodies(c: Library, n: int) -> Twins:
    anchors = aligned(np.sin(np.outer(indices(n) + 1, indices(2))))
    return {"C": c.peer("bodies", anchors), **with_both(forward_backward(points.bodies, 0.01, box(-1, 1)), anchors)}


WORKLOADS = {
    "groups": Workload("groups", groups, 5000, 2000, start=0, dimension=lambda n: 3 * n),
    "graph": Workload("graph", graph, 200_000, 60, start=0),
    "pairs": Workload("pairs", pairs, 1000, 40, start=0, order=2),
    "bodies": Workload("bodies", bodies, 500, 100, start=0, dimension=lambda n: 2 * n, order=2),
}
