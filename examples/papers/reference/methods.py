"""The papers' methods in plain NumPy, sharing nothing with monoc. Each yields its iterates, and a gap if it has one."""

from collections.abc import Callable, Iterator
from dataclasses import dataclass
from itertools import combinations, count

import numpy as np
from numpy.typing import NDArray

Vector = NDArray[np.float64]
Map = Callable[[Vector], Vector]
Sequence = Callable[[int], float]
Iterates = Iterator[tuple[Vector, float]]
HalfSpace = tuple[Vector, float]


def constant(value: float) -> Sequence:
    return lambda _: value


def power(exponent: float, scale: float = 1) -> Sequence:
    return lambda n: scale * float((n + 1) ** exponent)


def identity(x: Vector) -> Vector:
    return x


ZERO, ONE = constant(0), constant(1)


def root(falling: Callable[[float], float]) -> float:
    """The least s >= 0 at which a falling function is at most 0."""
    low, high = 0.0, 1.0
    if falling(low) <= 0:
        return low
    while falling(high) > 0:
        low, high = high, 2 * high
    while low < (middle := (low + high) / 2) < high:
        low, high = (middle, high) if falling(middle) > 0 else (low, middle)
    return high


@dataclass
class Space:
    weights: Vector | float = 1.0
    p: float = 2

    def dot(self, x: Vector, y: Vector) -> float:
        return float(np.sum(self.weights * x * y))

    def norm(self, x: Vector) -> float:
        return float(np.sum(self.weights * np.abs(x) ** self.p) ** (1 / self.p))

    def duality(self, x: Vector) -> Vector:
        size = self.norm(x)
        return np.asarray(size * np.sign(x) * np.abs(x / size) ** (self.p - 1)) if size else x

    def dual(self) -> "Space":
        return Space(self.weights, self.p / (self.p - 1))

    def project(self, x: Vector, sides: list[HalfSpace]) -> Vector:
        """Onto a few half-spaces of a Hilbert space: the best of the points for each choice of active sides."""
        sides = [(a / self.norm(a), b / self.norm(a)) for a, b in sides if self.norm(a) > 0]
        best, least = x, np.inf
        for active in (chosen for size in range(len(sides) + 1) for chosen in combinations(sides, size)):
            gram = np.array([[self.dot(a, c) for c, _ in active] for a, _ in active]).reshape(len(active), len(active))
            prices = np.linalg.lstsq(gram, np.array([self.dot(a, x) - b for a, b in active]))[0]
            y = x - sum(price * a for price, (a, _) in zip(prices, active, strict=True))
            fault = max([0.0, *-prices, *(self.dot(a, y) - b for a, b in sides)])
            if fault < least:
                best, least = y, fault
        return best

    def run(self, iterates: Iterates, x: Vector, stop: Callable[[int, float, float], bool]) -> tuple[int, Vector]:
        """The count and the iterate at which `stop(count, change, gap)` first holds."""
        for n, (new, gap) in enumerate(iterates, 1):
            if stop(n, self.norm(new - x), gap):
                return n, new
            x = new
        raise AssertionError("the method broke down")

    def inertial(self, x: Vector, previous: Vector, most: float, tau: float) -> Vector:
        moved = self.norm(x - previous)
        return x + (min(most, tau / moved) if moved else most) * (x - previous)

    def contract(self, a: Map, project: Map, w: Vector, step: float, relax: float) -> Vector:
        y = project(w - step * a(w))
        d = w - y - step * (a(w) - a(y))
        return w - relax * self.dot(w - y, d) / self.dot(d, d) * d if self.dot(d, d) else w

    def cut(self, a: Map, project: Map, w: Vector, step: float) -> Vector:
        u = w - step * a(w)
        y = project(u)
        return self.project(w - step * a(y), [(u - y, self.dot(u - y, y))])


def regularized(
    a: Map,
    previous: Vector,
    x: Vector,
    step: Sequence,
    theta: Sequence,
    inertia: Sequence = ZERO,
    anchored: bool = False,
    duality: tuple[Map, Map] = (identity, identity),
) -> Iterates:
    j, j_inverse = duality
    anchor = anchored * j(x)
    for n in count(1):
        w = x + inertia(n) * (x - previous)
        previous, x = x, j_inverse(j(w) - step(n) * (a(w) + theta(n) * (j(w) - anchor)))
        yield x, 0


def proximal_point(
    resolvent: Callable[[int, Vector], Vector], previous: Vector, x: Vector, relax: Sequence, inertia: Sequence
) -> Iterates:
    for n in count(1):
        w = x + inertia(n) * (x - previous)
        previous, x = x, (1 - relax(n)) * w + relax(n) * resolvent(n, w)
        yield x, 0


@dataclass
class Equilibrium:
    """Both methods of Wairojjana et al.; `prox(u, c, w)` minimises c f(u, .) + |. - w|^2 / 2 on the set."""

    space: Space
    f: Callable[[Vector, Vector], float]
    prox: Callable[[Vector, float, Vector], Vector]
    c: float

    def extragradient(self, x: Vector, step: float, inertia: float) -> Iterates:
        previous = x
        for n in count(1):
            w = self.space.inertial(x, previous, inertia, 1 / n**2)
            y = self.prox(w, step, w)
            previous, x = x, self.prox(y, step, w)
            yield x, self.space.norm(w - y)

    def adaptive(
        self, x: Vector, step: float, inertia: float, floor: float, divisors: tuple[float, float], relax: float = 0.8
    ) -> Iterates:
        previous, f, norm = x, self.f, self.space.norm
        sigma, mu = (1 / (divisor * self.c) for divisor in divisors)
        for n in count(1):
            w = self.space.inertial(x, previous, inertia, 1 / n**2)
            y = self.prox(w, step, w)
            z = self.prox(y, mu * step, w)
            quotient = mu * f(y, z) / (f(w, z) - f(w, y) - self.c * (norm(w - y) ** 2 + norm(z - y) ** 2) + 1)
            previous, x, step = x, (1 - relax) * w + relax * z, max(floor * mu, min(sigma, quotient))
            yield x, norm(w - y)


@dataclass
class Split:
    """The methods of Jolaoso and Aphane with D = I, U = T, f = I / 2 and xi B = I."""

    space: Space
    a: Map
    project: Map
    t: Map
    previous: Vector
    start: Vector

    def viscosity(
        self, numbers: tuple[float, ...], delta: Sequence, tau: Sequence, theta: Sequence, zeta: Sequence
    ) -> Iterates:
        relax, backoff, sigma, alpha, epsilon = numbers
        previous, x, a, norm = self.previous, self.start, self.a, self.space.norm
        for n in count(1):
            w = self.space.inertial(x, previous, (n - 1) / (n + alpha - 1), tau(n))
            step = 1.0
            while step * norm(a(w) - a(y := self.project(w - step * a(w)))) > sigma * norm(w - y):
                step *= backoff
            z = self.space.contract(a, self.project, w, step, relax)
            u = z - epsilon * (z - self.t(z))
            v = (1 - zeta(n)) * u + zeta(n) * self.t(u)
            previous, x = x, delta(n) * x / 2 + theta(n) * x + (1 - theta(n) - delta(n)) * v
            yield x, 0

    def cholamjiak(
        self, step: float, relax: float, inertia: Sequence, tau: Sequence, alpha: Sequence, delta: Sequence
    ) -> Iterates:
        previous, x = self.previous, self.start
        for n in count(1):
            z = self.space.contract(
                self.a, self.project, self.space.inertial(x, previous, inertia(n), tau(n)), step, relax
            )
            previous, x = x, (1 - alpha(n) - delta(n)) * x + alpha(n) * z
            yield x, 0

    def dong(self, step: float, relax: float, inertia: float, alpha: Sequence) -> Iterates:
        previous, x = self.previous, self.start
        for n in count(1):
            w = x + inertia * (x - previous)
            z = self.space.contract(self.a, self.project, w, step, relax)
            previous, x = x, (1 - alpha(n)) * w + alpha(n) * self.t(z)
            yield x, 0


@dataclass
class Hybrid:
    """The methods of Alakoya and Mewomo in a Hilbert space, on the ellipsoid <x, shape x> <= 1."""

    space: Space
    a: Map
    s: Map
    shape: Vector
    previous: Vector
    start: Vector
    step: float

    def project(self, x: Vector, sides: list[HalfSpace]) -> Vector:
        """Onto the ellipsoid and the half-spaces: for a given multiplier, a projection in a weighted norm."""

        def at(multiplier: float) -> Vector:
            scale = 1 + multiplier * self.shape
            return Space(self.space.weights * scale).project(x / scale, [(a / scale, b) for a, b in sides])

        return at(root(lambda multiplier: self.space.dot(at(multiplier) ** 2, self.shape) - 1))

    def beyond(self, x: Vector) -> HalfSpace:
        return self.start - x, self.space.dot(self.start - x, x)

    def liu(self) -> Iterates:
        x = self.start
        for n in count(1):
            z = (self.start + n * self.space.cut(self.a, lambda u: self.project(u, []), x, self.step)) / (n + 1)
            x = 0.9 * x + 0.1 * self.s(z)
            yield x, 0

    def nakajo(self) -> Iterates:
        """Ends when the half-spaces miss the ellipsoid."""
        x, dot = self.start, self.space.dot
        while True:
            y = self.project(x - self.step * self.a(x), [])
            z, pull = self.s(y), self.step * (self.a(x) - self.a(y))
            nearer = x - z - pull, dot(x - pull, y) - (dot(y, y) + dot(z, z)) / 2
            sides = [nearer, self.beyond(x)]
            inside = Space(self.space.weights * self.shape)
            if inside.norm(inside.project(0 * x, [(a / self.shape, b) for a, b in sides])) > 1:
                return
            x = self.project(self.start, sides)
            yield x, 0

    def outer(self, w: Vector) -> Map:
        side = self.shape * w, (self.space.dot(self.shape * w, w) + 1) / 2
        return lambda u: self.space.project(u, [side])

    def algorithm(self) -> Iterates:
        previous, x, dot = self.previous, self.start, self.space.dot
        for n in count(1):
            m = (x - previous) / (n + 1)
            v = 0.9 * x + 0.1 * self.s(self.space.cut(self.a, self.outer(x + m), x + m, self.step))
            nearer = x - v + 0.1 * m, dot(x - v, x + v) / 2 + 0.1 * dot(x + m / 2, m)
            previous, x = x, self.space.project(self.start, [nearer, self.beyond(x)])
            yield x, 0
