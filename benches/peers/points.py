"""The operators of groups, graph, pairs and bodies, in whole arrays."""

import numpy as np

from .arrays import Array, Library


def groups(xp: Library, x: Array, posts: Array) -> Array:
    offsets = x.reshape(posts.shape) - posts
    return (3 * xp.linalg.norm(offsets, axis=1, keepdims=True) * offsets).ravel()


def graph(xp: Library, x: Array, source: Array, sink: Array, observed: Array) -> Array:
    jumps = x[source] - x[sink]
    flow = jumps / xp.sqrt(1 + jumps**2)
    if xp is np:
        return x - observed + np.bincount(source, flow, len(x)) - np.bincount(sink, flow, len(x))
    return (x - observed).at[source].add(flow).at[sink].add(-flow)


def pairs(xp: Library, x: Array, bias: Array) -> Array:
    gaps = x[:, None] - x[None, :]
    return x - bias + xp.sum(gaps / xp.sqrt(1 + gaps**2), axis=1) / len(x)


def bodies(xp: Library, x: Array, anchors: Array) -> Array:
    u, v = x[0::2], x[1::2]
    a, b = u[:, None] - u, v[:, None] - v
    square = 0.1 + a * a + b * b
    w = 1 / (square * xp.sqrt(square))
    push = xp.stack([(w * a).mean(axis=1), (w * b).mean(axis=1)], axis=1)
    return x - (anchors + push).ravel()
