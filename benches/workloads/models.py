"""Applications with a shape of their own: sums along both axes, a recurrence, a window and a stack of small systems."""

import numpy as np

from peers import aligned, models
from peers.arrays import with_both, with_jax
from peers.methods import box, extragradient, fista, forward_backward, momenta, simplices
from peers.native import Library

from .workload import Twins, Workload, indices

TAPS = 31
USERS = 16
FISTA_ITERATIONS = 200


def transport(c: Library, n: int) -> Twins:
    i, j = indices(n)[:, None], indices(n)
    cost = aligned((np.cos(i) - np.sin(2 * j)) ** 2 + (np.sin(3 * i) - np.cos(5 * j)) ** 2)
    supply = 1 + np.sin(j) / 2
    masses = aligned(np.concatenate([supply, np.full(n, supply.mean())]))
    iteration = fista(models.transport, 1 / (2 * n))
    return {"C": c.peer("transport", cost, masses), **with_both(iteration, momenta(FISTA_ITERATIONS), cost, masses)}


def control(c: Library, n: int) -> Twins:
    return {"C": c.peer("control"), "JAX": with_jax(forward_backward(models.control, 2e-5 * n, box(-0.3, 1)))}


def deblur(c: Library, n: int) -> Twins:
    bell, i = np.exp(-((indices(TAPS) - 12) ** 2) / 50), indices(n - TAPS + 1)
    data = aligned(bell / bell.sum()), aligned(np.round(3 + 2 * np.sin(i / 9) + np.cos(i)))
    return {"C": c.peer("deblur", *data), **with_both(models.deblur, *data)}


def spectrum(c: Library, n: int) -> Twins:
    i, j, k = np.ix_(indices(USERS), indices(USERS), indices(n))
    gain = aligned(np.where(i == j, 1.1 + np.sin(i * k), (1 + np.cos(i + j * k)) / 50))
    return {"C": c.peer("spectrum", gain), **with_both(extragradient(models.spectrum, 0.1, simplices(n, n)), gain)}


WORKLOADS = {
    "transport": Workload("transport", transport, 800, FISTA_ITERATIONS, start=0, dimension=lambda n: 2 * n, order=2),
    "control": Workload("control", control, 20_000, 300, start=0),
    "deblur": Workload("deblur", deblur, 50_000, 100),
    "spectrum": Workload("spectrum", spectrum, 1000, 200, dimension=lambda n: USERS * n),
}
