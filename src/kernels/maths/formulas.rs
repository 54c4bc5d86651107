//! The elementary functions on vectors: reduce the argument by a table, then sum a short polynomial.

use std::f64::consts::{FRAC_2_PI, LOG2_E};

use super::tables::*;
use crate::kernels::lanes::Lanes;

/// A function of one or two numbers. Those of one ignore `y`.
pub trait Elementary {
    /// The values, and as bits the lanes where they hold. The others are left to `scalar`.
    fn vector<V: Lanes>(x: V, y: V) -> (V, u32);
    fn scalar(x: f64, y: f64) -> f64;
}

const EVERY_LANE: u32 = u32::MAX;
/// Adding this rounds to a whole number, which the low bits of the sum then hold.
const ROUND_TO_ONES: f64 = (3u64 << 51) as f64;
const ROUND_TO_SIXTEENTHS: f64 = ROUND_TO_ONES / 16.0;
/// The error of the logarithm is multiplied by the exponent; past this it would show.
const LARGEST_EXPONENT: f64 = 16.0;
/// Past this, three parts of π/2 are too few.
const LARGEST_ANGLE: f64 = 1e9;
/// Soon after this e^x overflows, although half of it does not.
const LARGEST_HYPERBOLIC: f64 = 709.0;

pub struct Exp;
pub struct Log;
pub struct Pow;
pub struct Sin;
pub struct Cos;
pub struct Tan;
pub struct Atan;
pub struct Sinh;
pub struct Cosh;
pub struct Tanh;

impl Elementary for Exp {
    #[inline(always)]
    fn vector<V: Lanes>(x: V, _: V) -> (V, u32) {
        let (head, rest, power) = split_exp(V::splat(-750.0).max(V::splat(750.0).min(x)));
        (head.mul_add(rest, head).scale(power), EVERY_LANE)
    }

    fn scalar(x: f64, _: f64) -> f64 {
        x.exp()
    }
}

impl Elementary for Log {
    #[inline(always)]
    fn vector<V: Lanes>(x: V, _: V) -> (V, u32) {
        let (whole, r) = split_log(x);
        let small = r.mul(r).mul_add(polynomial(r, &LOG), whole.mul(V::splat(LN_2[1])));
        (whole.mul_add(V::splat(LN_2[0]), r.add(small)), has_plain_log(x))
    }

    fn scalar(x: f64, _: f64) -> f64 {
        x.ln()
    }
}

impl Elementary for Pow {
    #[inline(always)]
    fn vector<V: Lanes>(x: V, y: V) -> (V, u32) {
        let (whole, r) = split_log(x);
        let slope = polynomial(r, &LOG2);
        let rounded = y.mul_add(r.mul_add(slope, whole), V::splat(ROUND_TO_SIXTEENTHS));
        let power = rounded.sub(V::splat(ROUND_TO_SIXTEENTHS));
        // The large part cancels before anything is rounded.
        let fraction = y.mul(r).mul_add(slope, y.mul_sub(whole, power));
        let head = rounded.look_up(&EXP2_HEAD);
        let rest = fraction.mul_add(polynomial(fraction, &EXP2), rounded.look_up(&EXP2_TAIL));
        let value = head.mul_add(rest, head).scale(power);

        // Sparse iterates are full of zeros, so those must not take the slow path.
        let zero = V::splat(0.0);
        let is_zero = x.same_bits(zero);
        let vanishes = V::bits(is_zero) & !V::bits(y.at_most(zero));
        (V::select(is_zero, zero, value), (has_plain_log(x) | vanishes) & is_at_most(y, LARGEST_EXPONENT))
    }

    fn scalar(x: f64, y: f64) -> f64 {
        x.powf(y)
    }
}

impl Elementary for Sin {
    #[inline(always)]
    fn vector<V: Lanes>(x: V, _: V) -> (V, u32) {
        let (value, lanes) = turned_sine(abs(x), 0);
        (value.xor(sign(x)), lanes)
    }

    fn scalar(x: f64, _: f64) -> f64 {
        x.sin()
    }
}

impl Elementary for Cos {
    #[inline(always)]
    fn vector<V: Lanes>(x: V, _: V) -> (V, u32) {
        turned_sine(abs(x), 1)
    }

    fn scalar(x: f64, _: f64) -> f64 {
        x.cos()
    }
}

impl Elementary for Tan {
    #[inline(always)]
    fn vector<V: Lanes>(x: V, _: V) -> (V, u32) {
        let (sine, cosine, quadrant) = split_angle(abs(x), 0);
        let is_even = is_even(quadrant);
        let ratio = V::select(is_even, sine, cosine).div(V::select(is_even, cosine, sine));
        (ratio.xor(quadrant.shift_left(63)).xor(sign(x)), is_at_most(x, LARGEST_ANGLE))
    }

    fn scalar(x: f64, _: f64) -> f64 {
        x.tan()
    }
}

impl Elementary for Atan {
    /// The angle is 0, π/4 or π/2, plus the arctangent of an r of size at most 1/2.
    #[inline(always)]
    fn vector<V: Lanes>(x: V, _: V) -> (V, u32) {
        let (size, one) = (abs(x), V::splat(1.0));
        let (is_small, is_large) = (size.at_most(V::splat(0.5)), V::splat(2.0).at_most(size));
        let above = V::select(is_small, size, V::select(is_large, V::splat(-1.0), size.sub(one)));
        let below = V::select(is_small, one, V::select(is_large, size, size.add(one)));
        let turns = V::select(is_small, V::splat(0.0), V::select(is_large, one, V::splat(0.5)));
        let r = above.div(below);
        let square = r.mul(r);
        let small = square.mul(r).mul_add(polynomial(square, &ATAN), turns.mul(V::splat(HALF_PI[1])));
        (turns.mul_add(V::splat(HALF_PI[0]), r.add(small)).xor(sign(x)), EVERY_LANE)
    }

    fn scalar(x: f64, _: f64) -> f64 {
        x.atan()
    }
}

impl Elementary for Sinh {
    #[inline(always)]
    fn vector<V: Lanes>(x: V, _: V) -> (V, u32) {
        let below = exp_minus_one(abs(x));
        let twice = below.add(below.div(below.add(V::splat(1.0))));
        (twice.mul(V::splat(0.5)).xor(sign(x)), is_at_most(x, LARGEST_HYPERBOLIC))
    }

    fn scalar(x: f64, _: f64) -> f64 {
        x.sinh()
    }
}

impl Elementary for Cosh {
    #[inline(always)]
    fn vector<V: Lanes>(x: V, _: V) -> (V, u32) {
        let (head, rest, power) = split_exp(abs(x));
        let (grown, half) = (head.mul_add(rest, head).scale(power), V::splat(0.5));
        (grown.mul_add(half, half.div(grown)), is_at_most(x, LARGEST_HYPERBOLIC))
    }

    fn scalar(x: f64, _: f64) -> f64 {
        x.cosh()
    }
}

impl Elementary for Tanh {
    #[inline(always)]
    fn vector<V: Lanes>(x: V, _: V) -> (V, u32) {
        // From 20 on, the value rounds to 1.
        let size = V::splat(20.0).min(abs(x));
        let below = exp_minus_one(size.add(size));
        (below.div(below.add(V::splat(2.0))).xor(sign(x)), EVERY_LANE)
    }

    fn scalar(x: f64, _: f64) -> f64 {
        x.tanh()
    }
}

/// (head, rest, power) with e^x = head · (1 + rest) · 2^floor(power).
#[inline(always)]
fn split_exp<V: Lanes>(x: V) -> (V, V, V) {
    let rounded = x.mul_add(V::splat(LOG2_E), V::splat(ROUND_TO_SIXTEENTHS));
    let power = rounded.sub(V::splat(ROUND_TO_SIXTEENTHS));
    let r = power.mul_add(V::splat(-LN_2[1]), power.mul_add(V::splat(-LN_2[0]), x));
    let rest = r.add(r.mul(r).mul_add(polynomial(r, &EXP), rounded.look_up(&EXP2_TAIL)));
    (rounded.look_up(&EXP2_HEAD), rest, power)
}

/// For x ≥ 0.
#[inline(always)]
fn exp_minus_one<V: Lanes>(x: V) -> V {
    let (head, rest, power) = split_exp(x);
    let head = head.scale(power);
    head.mul_add(rest, head.sub(V::splat(1.0)))
}

/// (whole, r) with x = 2^whole · (1 + r) and |r| ≤ 1/32. Near a power of two, both are exact.
#[inline(always)]
fn split_log<V: Lanes>(x: V) -> (V, V) {
    // Half a table step, so that the leading bits name the nearest centre.
    let nudged = x.add_bits(V::splat(f64::from_bits(1 << 47)));
    let entry = nudged.shift_right(48);
    let mantissa = x.add_bits(V::splat(1.0)).sub_bits(nudged.and(V::splat(f64::INFINITY)));
    let r = mantissa.mul_sub(entry.look_up(&CENTRE_INVERSE), V::splat(1.0));
    (nudged.exponent().add(entry.look_up(&CENTRE_LOG2)), r)
}

/// The lanes where `split_log` holds.
#[inline(always)]
fn has_plain_log<V: Lanes>(x: V) -> u32 {
    V::bits(V::splat(f64::MIN_POSITIVE).at_most(x)) & V::bits(x.at_most(V::splat(1e308)))
}

/// sin(x + quarters · π/2) for x ≥ 0.
#[inline(always)]
fn turned_sine<V: Lanes>(x: V, quarters: u32) -> (V, u32) {
    let (sine, cosine, quadrant) = split_angle(x, quarters);
    let value = V::select(is_even(quadrant), sine, cosine).xor(sign(quadrant.shift_left(62)));
    (value, is_at_most(x, LARGEST_ANGLE))
}

/// (sin r, cos r, k) with x + quarters · π/2 = r + k · π/2 and |r| ≤ π/4. The low bits of the last hold k.
#[inline(always)]
fn split_angle<V: Lanes>(x: V, quarters: u32) -> (V, V, V) {
    let offset = V::splat(ROUND_TO_ONES + f64::from(quarters));
    let quadrant = x.mul_add(V::splat(FRAC_2_PI), offset);
    let back = offset.sub(quadrant);
    let exact = back.mul_add(V::splat(HALF_PI[0]), x);
    let second = back.mul(V::splat(HALF_PI[1]));
    let r = exact.add(second);
    let third = back.mul_add(V::splat(HALF_PI[2]), back.mul_sub(V::splat(HALF_PI[1]), second));
    let lost = exact.sub(r).add(second).add(third);

    let square = r.mul(r);
    let sine = r.add(square.mul(r).mul_add(polynomial(square, &SIN), lost));
    let cosine = V::splat(1.0).add(square.mul_sub(polynomial(square, &COS), r.mul(lost)));
    (sine, cosine, quadrant)
}

#[inline(always)]
fn is_even<V: Lanes>(quadrant: V) -> V::Mask {
    quadrant.shift_left(63).same_bits(V::splat(0.0))
}

/// As bits, the lanes where x is no larger in size.
#[inline(always)]
fn is_at_most<V: Lanes>(x: V, size: f64) -> u32 {
    V::bits(abs(x).at_most(V::splat(size)))
}

#[inline(always)]
fn polynomial<V: Lanes, const TERMS: usize>(x: V, coefficients: &[f64; TERMS]) -> V {
    let mut sum = V::splat(coefficients[0]);
    for &coefficient in &coefficients[1..] {
        sum = sum.mul_add(x, V::splat(coefficient));
    }
    sum
}

#[inline(always)]
fn sign<V: Lanes>(x: V) -> V {
    x.and(V::splat(-0.0))
}

#[inline(always)]
fn abs<V: Lanes>(x: V) -> V {
    x.xor(sign(x))
}
