"""Rewrites the `#?` lines of the named examples, or of all, from mathematics and methods.py. It never runs monoc."""

import json
import sys
from collections.abc import Callable, Iterator
from functools import partial
from itertools import islice
from pathlib import Path

import numpy as np
from numpy.polynomial import legendre

from methods import (
    ONE,
    ZERO,
    Equilibrium,
    Hybrid,
    Iterates,
    Map,
    Space,
    Split,
    Vector,
    constant,
    identity,
    power,
    proximal_point,
    regularized,
    root,
)

Lines = Iterator[str]
STEP, THETA, INERTIA = power(-0.5), power(-0.25), power(-2)


def grid(panels: int, end: float = 1, p: float = 2) -> tuple[Vector, Space]:
    """Composite Gauss-Legendre nodes. Where a function has kinks, the examples use fewer and allow for that."""
    nodes, weights = legendre.leggauss(20)
    t = (np.arange(panels)[:, None] + (nodes + 1) / 2).ravel() * end / panels
    return t, Space(np.tile(weights, panels) * end / (2 * panels), p)


def after(iterations: int, iterates: Iterates) -> Vector:
    return next(x for n, (x, _) in enumerate(iterates, 1) if n == iterations)


def near(path: str, value: float | Vector, relative: float = 1e-6) -> str:
    rounded = np.vectorize(lambda entry: float(f"{entry:.10g}"))(value).tolist()
    return f"{path} ~ {json.dumps(rounded)} {relative * np.max(np.abs(value)):.0e}"


def solved(*runs: str) -> Lines:
    return (f'{run}.status == "solved"' for run in runs)


def table(
    name: str,
    space: Space,
    runs: list[tuple[Vector, Iterates]],
    stop: Callable[[int, float, float], bool],
    shown: str,
    figure: Callable[[Vector], float | Vector],
    relative: float = 1e-4,
) -> Lines:
    for k, (start, iterates) in enumerate(runs):
        count, x = space.run(iterates, start, stop)
        yield f"{name}[{k}].iterations == {count}"
        yield near(f"{name}[{k}].{shown}", figure(x), relative)


def chidume_zeros() -> Lines:
    t, h = grid(8)

    def ratio(n: int) -> float:
        return n / (n + 1)

    explicit = partial(regularized, lambda u: (t + 1) * u, 2 * t, step=STEP, theta=THETA)
    implicit = partial(proximal_point, lambda n, u: u / (1 + ratio(n) * (t + 1)), 2 * t)
    methods: list[Callable[[Vector], Iterates]] = [
        partial(explicit, anchored=True),
        partial(explicit, inertia=INERTIA),
        partial(implicit, relax=ONE, inertia=INERTIA),
        partial(implicit, relax=ratio, inertia=ZERO),
        partial(implicit, relax=ratio, inertia=INERTIA),
    ]
    starts = [t**2 + 1, 1 / (t + 1), t * np.exp(t)]
    for k, iterates in enumerate(method(start) for method in methods for start in starts):
        yield near(f"example1[{k}].show.size", h.norm(after(10, iterates)))
    yield near("early.show.size", h.norm(after(8, methods[1](starts[2]))))


def chidume_hammerstein() -> Lines:
    t, e = grid(4000, p=5)
    j, j_inverse = e.duality, e.dual().duality
    method = partial(
        regularized,
        lambda z: np.array([j(z[0]) - z[1], t * z[1] + z[0]]),
        np.array([t, t + 1]),
        step=STEP,
        duality=(lambda z: np.array([j(z[0]), j_inverse(z[1])]), lambda z: np.array([j_inverse(z[0]), j(z[1])])),
    )
    starts = np.array([[np.sin(t), np.cos(t)], [t**2 - 2, np.exp(t) - 1], [2 * t**3 - 2, t * np.exp(t)]])
    for case, z in enumerate(starts):
        runs = [method(z, theta=THETA, inertia=INERTIA), method(z, theta=STEP, anchored=True), method(z, theta=THETA)]
        for k, iterates in enumerate(runs):
            yield near(f"example2[{3 * case + k}].show.size", e.norm(after(6, iterates)[0]), 5e-3)


def chidume_minimization() -> Lines:
    t, h = grid(8)
    z = t + np.sin(t)
    yield near(
        "inertial.show.size", h.norm(after(10, regularized(lambda w: w / h.norm(w), z, z, STEP, THETA, INERTIA)))
    )
    yield f"proximal.iterations == {next(n for n in range(1, 9) if sum(k / (k + 1) for k in range(1, n + 1)) > h.norm(z))}"
    yield "proximal.show.size == 0"


def chidume_pendulum() -> Lines:
    nodes, weights = legendre.leggauss(64)
    t, h = (nodes + 1) / 2, Space(weights / 2)
    twice = legendre.legint(np.linalg.inv(legendre.legvander(nodes, 63)), 2, lbnd=-1, scl=0.5)
    green = np.outer(t, legendre.legval(1, twice)) - legendre.legval(nodes, twice).T
    exact = np.sin(2 * np.pi * t)
    w = exact + green @ (4 * np.sin(exact))
    yield from solved("quick")
    yield "quick.show.error <= 1e-9"
    for k, theta in enumerate([THETA, power(-0.25, 0.01)]):
        zero = np.zeros((2, 64))
        iterates = regularized(
            lambda z: np.array([4 * np.sin(z[0]) - z[1], green @ z[1] + z[0] - w]), zero, zero, STEP, theta, INERTIA
        )
        yield near(f"inertial[{k}].show.error", h.norm(after(1000, iterates)[0] - exact))


def agarwal_rates() -> Lines:
    # As a complex number the operator is m, and an iteration multiplies by 1 - relax + relax / (1 + step m).
    for name, m, step, relax in [("monotone", -0.5j, 3, 1.5), ("eta", 1 + 1j, 1, 1.25)]:
        for shown in ["observed", "predicted"]:
            yield near(f"{name}.show.{shown}", abs(1 - relax + relax / (1 + step * m)), 1e-9)
    for run in ["inexact[0]", "inexact[1]"]:
        yield from solved(run)
        yield near(f"{run}.x", np.ones(2), 1e-8)


def agarwal_evolution() -> Lines:
    t, h = grid(400)
    first = 2 * np.sin(2 * np.pi * t)
    for k, rho in enumerate([0.2, 0.1, 0.05]):
        u = first
        for _ in range(1000):
            u = u - np.clip(u / rho, -1, 1) / 1000
        yield near(f"flow[{k}].show.error", h.norm(u - np.sign(first) * np.maximum(np.abs(first) - 1, 0)), 1e-2)
    yield from solved("rest")


def of_operator(space: Space, g: Map, project: Map, c: float) -> Equilibrium:
    return Equilibrium(space, lambda u, v: space.dot(g(u), v - u), lambda u, step, w: project(w - step * g(u)), c)


def wairojjana_norm() -> Lines:
    r, ones = Space(), np.array([0.0, 1, 1, 1, 1])
    p = of_operator(r, lambda u: r.norm(u) * ones, lambda u: np.maximum(u, 2 * ones - 1), 2)
    x, inertias, floors = np.array([2.0, 3, 2, 5, 5]), [0.8, 0.6, 0.4, 0.2, 0.05], [0, 0.5]
    first = [p.extragradient(x, step, 0.4) for step in [0.22, 0.17, 0.12, 0.07, 0.02]]
    first += [
        p.adaptive(x, step, 0.4, floor, (2.3, 2.4)) for floor in floors for step in [0.45, 0.35, 0.32, 0.25, 0.05]
    ]
    second = [p.extragradient(x, 0.22, inertia) for inertia in inertias]
    second += [p.adaptive(x, 0.16, inertia, floor, (2.3, 2.4)) for floor in floors for inertia in inertias]
    for name, runs in [("table1", first), ("table2", second)]:
        yield from table(name, r, [(x, run) for run in runs], lambda n, change, gap: gap <= 1e-4, "x", identity, 1e-6)


def wairojjana_cournot() -> Lines:
    p = np.array([[3.1, 2, 0, 0, 0], [2, 3.6, 0, 0, 0], [0, 0, 3.5, 2, 0], [0, 0, 2, 3.3, 0], [0, 0, 0, 0, 3]])
    q = np.array([[1.6, 1, 0, 0, 0], [1, 1.6, 0, 0, 0], [0, 0, 1.5, 1, 0], [0, 0, 1, 1.5, 0], [0, 0, 0, 0, 2]])
    offset, c, r = np.array([1.0, -2, -1, 2, -1]), float(np.linalg.norm(p - q, 2)) / 2, Space()
    exact = np.linalg.solve(p + q, -offset)

    def prox(u: Vector, step: float, w: Vector) -> Vector:
        y = np.linalg.solve(np.eye(5) + 2 * step * q, w - step * ((p - q) @ u + offset))
        assert np.all(np.abs(y) <= 5), "the box does not bind"
        return y

    model = Equilibrium(r, lambda u, v: r.dot(p @ u + q @ v + offset, v - u), prox, c)
    x, inertias = np.ones(5), [0.1, 0.15, 0.4, 0.55, 0.7, 0.85]
    third = [(x, model.extragradient(x, 0.2, inertia)) for inertia in inertias]
    third += [
        (x, model.adaptive(x, 1 / (3 * c), inertia, floor, (2.3, 2.4))) for floor in [0, 0.5] for inertia in inertias
    ]
    fourth = []
    for x in np.array([[0.0, 0, 1, 1, 0], [1, 1, 1, 1, 0], [1, 2, 0, 3, 0], [2, 2, 1, -4, 5], [2, -2, 2, -4, 5]]):
        fourth.append((x, model.extragradient(x, 0.18, 0.45)))
        fourth += [(x, model.adaptive(x, 1 / (3 * c), 0.45, floor, (2.1, 2.2))) for floor in [0, 0.5]]
    for name, runs in [("table3", third), ("table4", fourth)]:
        yield from table(name, r, runs, lambda n, change, gap: gap <= 1e-6, "show.error", lambda x: r.norm(x - exact))


def wairojjana_volterra() -> Lines:
    nodes, weights = legendre.leggauss(200)
    t, h = (nodes + 1) / 2, Space(weights / 2)
    once = legendre.legint(np.linalg.inv(legendre.legvander(nodes, 199)), lbnd=-1, scl=0.5)
    volterra = legendre.legval(nodes, once).T
    p = of_operator(h, lambda u: volterra @ u, lambda u: u - 3 * (h.dot(t, u) - 2) * t, 1 / np.pi)
    runs = []
    for x in 2 * np.array([t, t**2, np.sin(t), np.cos(t), np.exp(t)]):
        runs.append((x, p.extragradient(x, 0.12, 0.45)))
        runs += [(x, p.adaptive(x, np.pi / 3, 0.45, floor, (3.4, 3.6), 0.9)) for floor in [0, 0.5]]
    yield from table(
        "table5", h, runs, lambda n, change, gap: gap <= 1e-4 or n == 500, "show.error", lambda x: h.norm(x - 4)
    )


def wairojjana_disc() -> Lines:
    r = Space()
    p = of_operator(
        r,
        lambda u: np.array([0.5 * u[0] * u[1] - 2 * u[1], -4 * u[0] - 0.1 * u[1] ** 2]) - 1e7,
        lambda u: 2 + (u - 2) / max(1, r.norm(u - 2)),
        2.5,
    )
    runs = []
    for x in np.array([[1.7, 1.9], [2.5, 3.5], [1.5, 2.5], [2.7, 2]]):
        runs += [(x, p.extragradient(x, 0.001, 0.45)), (x, p.adaptive(x, 1 / 7.5, 0.45, 0.5, (3.2, 3.4)))]
    yield from table("table6", r, runs, lambda n, change, gap: gap <= 1e-6, "x", identity, 1e-8)


def wairojjana_pseudocontraction() -> Lines:
    for run in ["corollary[0]", "corollary[1]"]:
        yield from solved(run)
        yield near(f"{run}.x", np.array([1.0, 2]), 1e-8)


def uniform(count: int, seed: int) -> Vector:
    """The language's `rand`, which is SplitMix64."""
    bits = np.uint64(seed) + np.arange(1, count + 1, dtype=np.uint64) * np.uint64(0x9E3779B97F4A7C15)
    for shift, factor in [(30, 0xBF58476D1CE4E5B9), (27, 0x94D049BB133111EB), (31, 1)]:
        bits = (bits ^ (bits >> np.uint64(shift))) * np.uint64(factor)
    return (bits >> np.uint64(11)).astype(np.float64) / 2.0**53


def jolaoso_electricity(units: int = 10) -> Lines:
    slope, r = uniform(units, 1), Space()
    quadratic, linear, previous, x = (1 + 29 * uniform(units, seed) for seed in range(2, 6))
    # Given the total, each company's best output is explicit.
    total = root(lambda total: np.clip((400 - linear - slope * total) / (quadratic + slope), 1, 30).sum() - total)
    yield from solved("equilibrium")
    yield near("equilibrium.show.total", total, 1e-9)

    def box(u: Vector) -> Vector:
        return np.clip(u, 1, 30)

    def share(n: int) -> float:
        return 3 * n / (8 * n + 3)

    p = Split(r, lambda u: quadratic * u + linear - 400 + slope * (u.sum() + u), box, box, previous, x)
    methods = {
        "algorithm1": p.viscosity((1.99, 0.01, 0.35, 1e-4, 1e-5), power(-1), power(-2), share, constant(0.5)),
        "cholamjiak": p.cholamjiak(0.01, 1.99, power(-2), constant(np.inf), power(-1), share),
        "dong": p.dong(0.01, 1.9, 0.02, power(-1)),
    }
    for name, run in methods.items():
        yield from table(name, r, [(x, run)], lambda n, change, gap: change < 1e-4, "show.total", np.sum)


def jolaoso_steiner() -> Lines:
    terminals = [2.309469, 9.208211, 0.577367, 6.480938, 0.808314, 3.519062, 1.685912, 1.231672, 4.110855, 0.821114]
    terminals += [7.598152, 0.615836, 8.568129, 3.079179, 4.757506, 3.753666, 3.926097, 7.008798, 7.436490, 7.683284]
    junction = np.eye(9, 8, -1)
    edges = junction[[7, 1, 2, 3, 4, 5, 5, 6, 8, 8, 6, 4, 3, 2, 1, 7, 8]] - junction[[0] * 10 + [5, 6, 4, 3, 2, 1, 7]]
    a, b, r = np.kron(edges, np.eye(2)), np.array(terminals + [0] * 14), Space()

    def saddle(u: Vector) -> Vector:
        return np.concatenate([a.T @ u[16:], b - a @ u[:16]])

    def project(u: Vector) -> Vector:
        return np.concatenate([u[:16], u[16:] / np.maximum(1, np.hypot(u[16::2], u[17::2])).repeat(2)])

    def length(u: Vector) -> float:
        return float(np.linalg.norm((a @ u[:16] - b).reshape(17, 2), axis=1).sum())

    runs = []
    for previous, x in np.tile([[[0.0, 5], [1, 5]], [[2, 2], [5, 5]], [[3, 7], [0, 9]], [[1, 8], [3, 4]]], 25):
        p = Split(r, saddle, project, identity, previous, x)
        numbers = (1.78, 0.02, 0.67, 1e-4, 1e-4)
        runs.append((x, p.viscosity(numbers, power(-0.4), power(-0.8), lambda n: 2 * n / (5 * n + 7), constant(0.45))))
        runs.append((x, p.dong(0.35, 1.79, 0, ONE)))
    yield from solved("shortest")
    yield near("shortest.show.length", length(after(3000, p.dong(0.35, 1.79, 0, ONE))), 4e-8)
    yield from table("table2", r, runs, lambda n, change, gap: change < 1e-4 or n == 500, "show.length", length, 1e-6)


def jolaoso_l2() -> Lines:
    t, h = grid(400)
    cases = [
        (t**2 - 2 * t + 3, (2 * t + 1) ** 3),
        (np.exp(3 * t), np.sin(2 * t) / 3),
        (np.cos(5 * t) / 10, np.sin(2 * t)),
        (t**3 + t - 1, np.exp(-4 * t) / 4),
    ]
    problem = partial(
        Split,
        h,
        lambda x: np.maximum(x, 0),
        lambda x: x / max(1, h.norm(x)),
        lambda x: np.full_like(t, h.dot(x, t**0) / 2),
    )
    methods: dict[str, Callable[[Split], Iterates]] = {
        "algorithm1": lambda p: p.viscosity(
            (1.75, 0.01, 0.48, 1e-3, 1e-3),
            STEP,
            power(-1),
            lambda n: 3 * n / (7 * n + 9),
            lambda n: 2 * n / (5 * n + 1),
        ),
        "cholamjiak": lambda p: p.cholamjiak(
            0.55, 1.75, constant(1e-3), power(-1), STEP, lambda n: 2 * n / (5 * n + 7)
        ),
        "dong": lambda p: p.dong(0.55, 1.75, 1e-3, STEP),
    }
    for name, method in methods.items():
        runs = [(x, method(problem(previous, x))) for previous, x in cases]
        yield from table(name, h, runs, lambda n, change, gap: change < 1e-5, "show.size", h.norm, 1e-2)


def jolaoso_null_point() -> Lines:
    yield from solved("nearest")
    # Each of the three conditions holds to within 1e-3, and they are independent.
    yield "nearest.show.error <= 3e-3"


def hybrid_cases(mean: bool, step: float) -> list[Hybrid]:
    t, h = grid(200, 2 * np.pi)
    cases = [
        (np.exp(5 * t), np.sin(np.pi * t)),
        (np.exp(t), 9 * t**2 + t / 2),
        (np.cos(np.pi * t), np.exp(2 * t)),
        (t + 1, t**3 + 3 * t + 2),
    ]
    kernel = np.full_like(t, 1 / (2 * np.pi) if mean else 1)
    a, s = (lambda x: np.maximum(x, 0)), (lambda x: np.full_like(t, h.dot(kernel, x)))
    return [Hybrid(h, a, s, np.exp(-2 * t), previous, x, step) for previous, x in cases]


def alakoya_printed() -> Lines:
    yield "exit == 1"
    for case, p in enumerate(hybrid_cases(False, 0.7)):
        liu, nakajo, own = (f"table1[{3 * case + k}]" for k in range(3))
        _, x = p.space.run(p.liu(), p.start, lambda n, change, gap: change < 1e-2)
        yield near(f"{liu}.show.size", p.space.norm(x), 1e-2)
        yield f"{nakajo}.iterations == {len(list(islice(p.nakajo(), 100)))}"
        yield f'{nakajo}.status == "failed"'
        count, _ = p.space.run(p.algorithm(), p.start, lambda n, change, gap: change < 1e-2 or change > 1e13)
        yield f"{own}.iterations == 1" if count == 1 else f"{own}.show.size >= 1e12"


def alakoya_repaired() -> Lines:
    for case, p in enumerate(hybrid_cases(True, 0.4)):
        for k, iterates in enumerate([p.liu(), p.nakajo(), p.algorithm()]):
            yield near(f"table1[{3 * case + k}].show.size", p.space.norm(after(10, iterates)), 1e-2)


def alakoya_common_zero() -> Lines:
    # At the projection y of the start x, y1 = y2 = 1 are held and J(y) agrees with J(x) in the free third entry.
    j = Space(p=1.5).duality
    depth = root(lambda s: float(j(np.array([1, 1, -s]))[2] - j(np.array([3.0, 2, -1]))[2]))
    yield near("zero.x", np.array([1, 1, -depth]), 2e-2)


def alakoya_minimization() -> Lines:
    t, h = grid(400)
    x = 4 * np.cos(2 * np.pi * t)
    slope = root(lambda s: 1 - h.dot(t, np.maximum(x + s * t, 0)))
    assert slope > 0
    yield near("nearest.show.distance", h.norm(np.maximum(x + slope * t, 0) - x), 1e-2)


def main() -> None:
    for file in [Path(name) for name in sys.argv[1:]] or sorted(Path(__file__).resolve().parents[1].glob("*.mono")):
        program = [line for line in file.read_text("utf-8").splitlines() if not line.startswith("#?")]
        expected = [f"#? {line}" for line in globals()[file.stem]()]
        file.write_text("\n".join(program).rstrip() + "\n\n" + "\n".join(expected) + "\n", "utf-8")


if __name__ == "__main__":
    main()
