//! Errors are measured against Taylor series in twice the precision, which share nothing with the kernels.

use std::f64::consts::{FRAC_PI_2, LN_2};

use super::*;

/// The unevaluated sum of two numbers.
#[derive(Clone, Copy)]
struct Wide(f64, f64);

impl Wide {
    fn of(x: f64) -> Self {
        Self(x, 0.0)
    }

    fn sum(a: f64, b: f64) -> Self {
        let sum = a + b;
        let taken = sum - a;
        Self(sum, (a - (sum - taken)) + (b - taken))
    }

    fn add(self, other: Self) -> Self {
        let head = Self::sum(self.0, other.0);
        Self::sum(head.0, head.1 + self.1 + other.1)
    }

    fn mul(self, other: Self) -> Self {
        let head = self.0 * other.0;
        Self::sum(head, self.0.mul_add(other.0, -head) + self.0 * other.1 + self.1 * other.0)
    }

    fn times(self, factor: f64) -> Self {
        self.mul(Self::of(factor))
    }

    fn div(self, other: Self) -> Self {
        let head = self.0 / other.0;
        Self::sum(head, self.add(other.times(-head)).0 / other.0)
    }

    /// The sum of weight(k) · self^k / k! over k ≥ 1.
    fn series(self, weight: impl Fn(usize) -> f64) -> Self {
        let (mut term, mut sum) = (Self::of(1.0), Self::of(0.0));
        for k in 1..24 {
            term = term.mul(self).div(Self::of(k as f64));
            sum = sum.add(term.times(weight(k)));
        }
        sum
    }

    fn exp(self) -> Self {
        let halvings = (self.0 / LN_2).round();
        let reduced = self.add(Self(LN_2, 2.3190468138462996e-17).times(-halvings));
        reduced.series(|_| 1.0).add(Self::of(1.0)).times(2f64.powi(halvings as i32))
    }

    /// One Newton step from the logarithm of `std`.
    fn log(x: f64) -> Self {
        Self::of(-x.ln()).exp().times(x).add(Self::of(-1.0)).add(Self::of(x.ln()))
    }

    fn turned_sine(x: f64, quarters: i64) -> Self {
        let turns = (x / FRAC_PI_2).round();
        let parts = [FRAC_PI_2, 6.123233995736766e-17, -1.4973849048591698e-33];
        let reduced = parts.iter().fold(Self::of(x), |rest, &part| rest.add(Self::of(part).times(-turns)));
        let derivative = |k: usize| [0.0, 1.0, 0.0, -1.0][(turns as i64 + quarters + k as i64).rem_euclid(4) as usize];
        reduced.series(derivative).add(Self::of(derivative(0)))
    }

    /// One Newton step on sin(angle) = x · cos(angle), from the arctangent of `std`.
    fn atan(x: f64) -> Self {
        let (sine, cosine) = (Self::turned_sine(x.atan(), 0), Self::turned_sine(x.atan(), 1));
        Self::of(x.atan()).add(cosine.times(x).add(sine.times(-1.0)).div(cosine.add(sine.times(x))))
    }

    fn sinh(x: f64) -> Self {
        if x.abs() < 0.4 {
            return Self::of(x).series(|k| (k % 2) as f64);
        }
        Self::of(x).exp().add(Self::of(-x).exp().times(-1.0)).times(0.5)
    }

    fn cosh(x: f64) -> Self {
        Self::of(x).exp().add(Self::of(-x).exp()).times(0.5)
    }

    fn ulps_from(self, value: f64) -> f64 {
        ((value - self.0) - self.1).abs() / (self.0.abs().next_up() - self.0.abs())
    }
}

const SAMPLES: usize = 20_000;

/// Evenly spread over the interval, by steps of an irrational number.
fn spread(low: f64, high: f64, step: f64) -> Vec<f64> {
    (1..=SAMPLES).map(|k| low + (high - low) * (k as f64 * step.sqrt()).fract()).collect()
}

fn positive_numbers() -> [Vec<f64>; 3] {
    [spread(0.9, 1.1, 2.0), spread(0.0, 4.0, 2.0), spread(-40.0, 40.0, 2.0).into_iter().map(f64::exp).collect()]
}

fn assert_within<F: Elementary>(bound: f64, x: &[f64], y: &[f64], exact: impl Fn(f64, f64) -> Wide) {
    let exact: Vec<_> = x.iter().zip(y).map(|(&x, &y)| exact(x, y)).collect();
    for level in Cpu::all().into_iter().filter(|level| !level.is_plain()) {
        let mut out = vec![0.0; x.len()];
        map::<F>(level, x, y, &mut out);
        let errors = exact.iter().zip(&out).map(|(exact, &value)| exact.ulps_from(value));
        let (index, worst) = errors.enumerate().max_by(|a, b| a.1.total_cmp(&b.1)).unwrap();
        assert!(worst <= bound, "{level:?}: {worst} ulp at {:e}, {:e}", x[index], y[index]);
    }
}

#[test]
fn exp_log_atan_and_hyperbolic_functions_keep_their_bounds() {
    for size in [1e-9, 0.1, 3.0, 25.0, 300.0] {
        let x = spread(-size, size, 2.0);
        assert_within::<Exp>(1.0, &x, &x, |x, _| Wide::of(x).exp());
        assert_within::<Tanh>(3.5, &x, &x, |x, _| Wide::sinh(x).div(Wide::cosh(x)));
        assert_within::<Sinh>(3.5, &x, &x, |x, _| Wide::sinh(x));
        assert_within::<Cosh>(1.5, &x, &x, |x, _| Wide::cosh(x));
        assert_within::<Atan>(1.5, &x, &x, |x, _| Wide::atan(x));
    }
    for x in positive_numbers() {
        assert_within::<Log>(1.5, &x, &x, |x, _| Wide::log(x));
    }
}

#[test]
fn sin_cos_and_tan_keep_their_bounds() {
    let near_zeros = spread(0.0, 6e8, 2.0).into_iter().map(|turns| turns.round() * FRAC_PI_2).collect();
    for x in [1e-6, 1.0, 10.0, 1e4, 2e9].map(|size| spread(-size, size, 2.0)).into_iter().chain([near_zeros]) {
        assert_within::<Sin>(1.5, &x, &x, |x, _| Wide::turned_sine(x, 0));
        assert_within::<Cos>(1.5, &x, &x, |x, _| Wide::turned_sine(x, 1));
        assert_within::<Tan>(3.5, &x, &x, |x, _| Wide::turned_sine(x, 0).div(Wide::turned_sine(x, 1)));
    }
}

#[test]
fn pow_keeps_its_bounds() {
    for x in positive_numbers() {
        for (size, bound) in [(4.0, 1.0), (16.5, 2.5)] {
            assert_within::<Pow>(bound, &x, &spread(-size, size, 3.0), |x, y| Wide::log(x).times(y).exp());
        }
    }
}

fn special_values() -> Vec<f64> {
    let ends = [0.0, 5e-324, 1e-310, f64::MIN_POSITIVE, 1e-300, 1e22, 1e300, 1e308, f64::MAX, f64::INFINITY, f64::NAN];
    let others = [0.5, 1.0, 1.04, 2.0, 3.0, 16.0, 17.0, 709.7, 709.8, 720.0, 745.0, 746.0, 1075.0];
    ends.into_iter().chain(others).flat_map(|x| [x, -x]).collect()
}

fn assert_like_std<F: Elementary>(y: f64) {
    let x = special_values();
    for level in Cpu::all() {
        let mut out = vec![0.0; x.len()];
        map::<F>(level, &x, y, &mut out);
        for (&x, found) in x.iter().zip(out) {
            let expected = F::scalar(x, y);
            let slack = if [0.0, 1.0, f64::INFINITY].contains(&expected.abs()) { 0 } else { 3 };
            let agrees = found.to_bits().abs_diff(expected.to_bits()) <= slack;
            assert!(if expected.is_nan() { found.is_nan() } else { agrees }, "{level:?}: {found:e} at {x:e}, {y:e}");
        }
    }
}

#[test]
fn special_values_are_those_of_std() {
    assert_like_std::<Exp>(0.0);
    assert_like_std::<Log>(0.0);
    assert_like_std::<Sin>(0.0);
    assert_like_std::<Cos>(0.0);
    assert_like_std::<Tan>(0.0);
    assert_like_std::<Atan>(0.0);
    assert_like_std::<Sinh>(0.0);
    assert_like_std::<Cosh>(0.0);
    assert_like_std::<Tanh>(0.0);
    special_values().into_iter().for_each(assert_like_std::<Pow>);
}

#[test]
fn an_entry_does_not_depend_on_its_neighbours() {
    let x: Vec<_> = special_values().into_iter().zip(spread(0.0, 9.0, 2.0)).flat_map(<[f64; 2]>::from).collect();
    let with_exponents = |x: &[f64], out: &mut [f64]| pow(x, &vec![0.7; x.len()], out);
    let with_exponent = |x: &[f64], out: &mut [f64]| pow_scalar(x, 0.7, out);
    for function in [exp, log, sin, cos, tan, atan, sinh, cosh, tanh, with_exponents, with_exponent] {
        let (mut all, mut cut) = (x.clone(), x.clone());
        function(&x, &mut all);
        for block in [1, 7, 33] {
            x.chunks(block).zip(cut.chunks_mut(block)).for_each(|(x, out)| function(x, out));
            assert!(all.iter().zip(&cut).all(|(a, b)| a.to_bits() == b.to_bits() || (a.is_nan() && b.is_nan())));
        }
    }
}
