//! Random convex functions with guards and kinks. A `solved` point is checked by function values alone.

use super::algebra::*;
use super::{Fault, assert_trusty};
use crate::auto::solve;
use crate::random::Random;

/// A convex function on the orthant. P and Q stand for two entries, L and K for two affine functions.
type Shape = (&'static str, fn([f64; 4]) -> f64);

fn softplus(a: f64) -> f64 {
    a.max(0.0) + (-a.abs()).exp().ln_1p()
}

fn entropy(p: f64) -> f64 {
    if p > 0.0 { p * p.ln() } else { 0.0 }
}

/// The first `SMOOTH` have a continuous gradient inside the orthant.
const SMOOTH: usize = 11;
const SHAPES: [Shape; 19] = [
    ("(if P > 0 then P * log(P) else 0)", |[p, ..]| entropy(p)),
    ("(if P > 0 then P^2 - 2 * P else 0)", |[p, ..]| p * p - 2.0 * p),
    ("(-sqrt(P * Q))", |[p, q, ..]| -(p * q).sqrt()),
    ("(-(P^0.3 * Q^0.6))", |[p, q, ..]| -p.powf(0.3) * q.powf(0.6)),
    ("(-log(P))", |[p, ..]| -p.ln()),
    ("(sqrt(P)^2 - 2)^2", |[p, ..]| (p - 2.0).powi(2)),
    ("max(L, 0)^2", |[_, _, l, _]| l.max(0.0).powi(2)),
    (
        "(if abs(L) <= 1 then L^2 / 2 else abs(L) - 0.5)",
        |[_, _, l, _]| if l.abs() <= 1.0 { l * l / 2.0 } else { l.abs() - 0.5 },
    ),
    ("log(1 + exp(L + 900))", |[_, _, l, _]| softplus(l + 900.0)),
    ("log(cosh(30 * L)) / 30", |[_, _, l, _]| l + softplus(-60.0 * l) / 30.0),
    ("log(exp(L + 800) + exp(K + 800))", |[_, _, l, k]| k + softplus(l - k)),
    ("(-sqrt(max(P, 0)))", |[p, ..]| -p.sqrt()),
    ("(max(P, 0) - 1)^2", |[p, ..]| (p - 1.0).powi(2)),
    ("(sign(P) * abs(P) - 1)^2", |[p, ..]| (p - 1.0).powi(2)),
    ("abs(L)", |[_, _, l, _]| l.abs()),
    ("max(L, K)", |[_, _, l, k]| l.max(k)),
    ("sqrt(L^2 + K^2)", |[_, _, l, k]| l.hypot(k)),
    ("(if L > 0 then 2 * L else -L)", |[_, _, l, _]| (2.0 * l).max(-l)),
    ("(if P <= 1.5 then P else inf)", |[p, ..]| if p <= 1.5 + 1e-9 { p } else { f64::INFINITY }),
];

struct Term {
    shape: Shape,
    weight: f64,
    entries: [usize; 2],
    lines: [(Vector, f64); 2],
}

/// Its terms, plus ‖u − centre‖² / 10, which makes the minimiser unique.
pub struct Objective {
    centre: Vector,
    terms: Vec<Term>,
}

impl Objective {
    pub fn new(random: &mut Random, n: usize, is_smooth: bool) -> Self {
        let (centre, count) = (times(3.0, &random.vector(n)), 1 + random.below(4));
        let term = |_| {
            let first = random.below(n);
            Term {
                shape: random.pick(&SHAPES[..if is_smooth { SMOOTH } else { SHAPES.len() }]),
                weight: 0.2 + random.uniform(),
                entries: [first, (first + 1 + random.below(n - 1)) % n],
                lines: [(); 2].map(|()| (random.vector(n), random.draw(&[0.0, 1.0]) * random.uniform())),
            }
        };
        Self { centre, terms: (0..count).map(term).collect() }
    }

    /// As a formula in `u`.
    pub fn formula(&self) -> String {
        let term = |Term { shape, weight, entries: [p, q], lines }: &Term| {
            let [l, k] = lines.each_ref().map(|(a, b)| format!("(dot({a:?}, u) - {b:?})"));
            let entries = shape.0.replace('P', &format!("u[{}]", p + 1)).replace('Q', &format!("u[{}]", q + 1));
            format!(" + {weight:?} * {}", entries.replace('L', &l).replace('K', &k))
        };
        format!("sum((u - {:?})^2) / 10{}", self.centre, self.terms.iter().map(term).collect::<String>())
    }

    /// Up to a constant.
    fn value(&self, u: &[f64]) -> f64 {
        let term = |Term { shape, weight, entries: [p, q], lines }: &Term| {
            let [l, k] = lines.each_ref().map(|(a, b)| dot(a, u) - b);
            weight * shape.1([u[*p], u[*q], l, k])
        };
        norm(&plus(u, -1.0, &self.centre)).powi(2) / 10.0 + self.terms.iter().map(term).sum::<f64>()
    }
}

/// By how much a random search, which stays in the set, gets below `u`.
fn descent(f: &Objective, u: &[f64], random: &mut Random, confine: impl Fn(Vector) -> Vector) -> f64 {
    let mut best = confine(u.to_vec());
    let level = f.value(&best);
    for _ in 0..2000 {
        let direction: Vector = random.vector(u.len()).iter().map(|entry| entry * random.draw(&[0.0, 1.0])).collect();
        let trial = confine(plus(&best, 10f64.powf(-6.0 * random.uniform()), &direction));
        if f.value(&trial) < f.value(&best) {
            best = trial;
        }
    }
    level - f.value(&best)
}

#[test]
fn no_point_lies_below_one_that_is_called_a_minimum() {
    assert_trusty(300, |seed| {
        let random = &mut Random(seed);
        let n = random.draw(&[2, 3, 5]);
        let f = Objective::new(random, n, false);
        let budget = format!("orthant & halfspace(ones({n}), 2)");
        // Each set has a largest entry, and a least and a largest sum.
        let (set, [most, least_sum, most_sum]) = random.pick(&[
            ("orthant", [f64::MAX, 0.0, f64::MAX]),
            ("box(0, 1.2)", [1.2, 0.0, f64::MAX]),
            (&budget, [f64::MAX, 0.0, 2.0]),
            ("simplex(2)", [f64::MAX, 2.0, 2.0]),
        ]);
        let confine = |u: Vector| {
            let u: Vector = u.iter().map(|entry| entry.clamp(0.0, most)).collect();
            let sum = u.iter().sum::<f64>().max(1e-300);
            times(sum.clamp(least_sum, most_sum) / sum, &u)
        };
        let source = format!("function f(u: R^{n}) = {}\nsolve minimize(f, {set}) {{ limit = 3000 }}\n", f.formula());
        let run = solve(&source);
        let (fall, outside) = (descent(&f, &run.x, random, confine), largest_gap(&run.x, &confine(run.x.clone())));
        Fault::of(&run, fall <= 1e-7 && outside <= 1e-7, || format!("fall {fall:e} from {:?}\n{source}", run.x))
    });
}
