"""Derives the constants of the vector functions: python tables.py | rustfmt > tables.rs (needs mpmath)."""

from collections.abc import Callable, Iterable
from itertools import count

from mpmath import mp, mpf  # type: ignore

mp.prec = 400
ENTRIES = 16
# Eleven bits of an exponent and this many of a fraction add up exactly.
LOG_FRACTION_BITS = 42


def table(name: str, doc: str, values: Iterable[mpf]) -> None:
    numbers = [repr(float(value)) for value in values]
    print(f"\n/// {doc}\npub const {name}: [f64; {len(numbers)}] = [{', '.join(numbers)}];")


def fit(name: str, doc: str, function: Callable[[mpf], mpf], interval: tuple[mpf, mpf], terms: int) -> None:
    """Interpolates at Chebyshev points. The interval is widened unevenly so that none of them is 0."""
    low, high = interval
    table(name, doc, mp.chebyfit(function, [low * mpf("1.001"), high * mpf("1.002")], terms))


def parts(value: mpf, number: int) -> list[mpf]:
    """Doubles that add up to the value."""
    head = mpf(float(value))
    return [head, *parts(value - head, number - 1)] if number else []


def short_logarithm(centre: mpf) -> mpf:
    """A short number near log2(centre) whose power of two is, to 2^-65, the inverse of a double."""
    unit = mpf(2) ** -LOG_FRACTION_BITS
    candidates = (k * unit for k in count(int(mp.log(centre, 2) / unit)))
    return next(h for h in candidates if abs(float(2**-h) * 2**h - 1) < mpf(2) ** -65)


def main() -> None:
    print("//! Written by tables.py. Polynomials start with their highest power.")
    print("#![allow(clippy::approx_constant)]")
    table("LN_2", "ln 2, in parts.", parts(mp.ln2, 2))
    table("HALF_PI", "π/2, in parts.", parts(mp.pi / 2, 3))

    logarithms = [short_logarithm(1 + mpf(j) / ENTRIES) for j in range(ENTRIES)]
    table("CENTRE_LOG2", "log2(c) for centres c near 1 + j/16; multiples of 2^-42.", logarithms)
    table("CENTRE_INVERSE", "1/c for the same centres.", (2**-h for h in logarithms))
    powers = [2 ** (mpf(j) / ENTRIES) for j in range(ENTRIES)]
    table("EXP2_HEAD", "2^(j/16), rounded.", powers)
    table("EXP2_TAIL", "What the rounding lost, relative to the head.", (p / float(p) - 1 for p in powers))

    h = mpf(1) / (2 * ENTRIES)
    fit("LOG", "(ln(1 + r) - r) / r² for |r| ≤ 1/32.", lambda r: (mp.log1p(r) - r) / r**2, (-h, h), 9)
    fit("LOG2", "log2(1 + r) / r for |r| ≤ 1/32.", lambda r: mp.log1p(r) / mp.ln2 / r, (-h, h), 9)
    fit("EXP2", "(2^r - 1) / r for |r| ≤ 1/32.", lambda r: (2**r - 1) / r, (-h, h), 6)
    h *= mp.ln2
    fit("EXP", "(e^r - 1 - r) / r² for |r| ≤ ln(2)/32.", lambda r: (mp.expm1(r) - r) / r**2, (-h, h), 6)
    squares = (mpf(0), (mp.pi / 4) ** 2)
    fit("SIN", "(sin r - r) / r³ in r², for |r| ≤ π/4.", lambda s: (mp.sinc(mp.sqrt(s)) - 1) / s, squares, 7)
    fit("COS", "(cos r - 1) / r² in r², for |r| ≤ π/4.", lambda s: (mp.cos(mp.sqrt(s)) - 1) / s, squares, 7)
    squares = (mpf(0), mpf(1) / 4)
    fit("ATAN", "(atan r - r) / r³ in r², for |r| ≤ 1/2.", lambda s: (mp.atan(s**0.5) / s**0.5 - 1) / s, squares, 13)


if __name__ == "__main__":
    main()
