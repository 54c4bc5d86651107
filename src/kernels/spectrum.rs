//! The largest eigenvalue of a symmetric positive semidefinite map, by the Lanczos method.

use super::Buffer;
use crate::diagnostic::Result;

const MOST_STEPS: usize = 20_000;
/// The estimate is final once a doubling of the steps has raised it by no more than this share.
const SETTLED: f64 = 1e-14;

/// `apply` writes the image of its first argument to its second.
pub fn largest_eigenvalue(len: usize, mut apply: impl FnMut(&[f64], &mut [f64]) -> Result<()>) -> Result<f64> {
    let dot = |a: &[f64], b: &[f64]| a.iter().zip(b).map(|(a, b)| a * b).sum::<f64>();
    let (mut earlier, mut current, mut next) = (Buffer::zeros(len)?, Buffer::zeros(len)?, Buffer::zeros(len)?);
    // A start with no pattern that a structured matrix's eigenvector could be orthogonal to.
    let mut state = 1u64;
    current.fill_with(|| {
        state = state.wrapping_mul(6_364_136_223_846_793_005).wrapping_add(1_442_695_040_888_963_407);
        (state >> 11) as f64 / (1u64 << 53) as f64 - 0.4
    });
    let (mut diagonal, mut beside) = (Vec::new(), vec![0.0]);
    let (mut length, mut estimate) = (dot(&current, &current).sqrt(), 0.0);
    for step in 1..=MOST_STEPS {
        current.iter_mut().for_each(|entry| *entry /= length);
        apply(&current, &mut next)?;
        let (along, back) = (dot(&current, &next), beside[step - 1]);
        next.iter_mut()
            .zip(current.iter().zip(earlier.iter()))
            .for_each(|(next, (now, before))| *next -= along * now + back * before);
        diagonal.push(along);
        length = dot(&next, &next).sqrt();
        if length.is_nan() {
            return Ok(f64::NAN);
        }
        if length <= f64::EPSILON * diagonal[0].max(along) {
            break;
        }
        if step >= 16 && step.is_power_of_two() {
            let before = std::mem::replace(&mut estimate, largest_of_tridiagonal(&diagonal, &beside));
            if estimate - before <= SETTLED * estimate {
                break;
            }
        }
        beside.push(length);
        (earlier, current, next) = (current, next, earlier);
    }
    Ok(largest_of_tridiagonal(&diagonal, &beside))
}

/// By bisection: a number is above every eigenvalue when all pivots of its shift are positive.
fn largest_of_tridiagonal(diagonal: &[f64], beside: &[f64]) -> f64 {
    let largest = |values: &[f64]| values.iter().copied().fold(0.0, f64::max);
    let (mut below, mut above) = (largest(diagonal), largest(diagonal) + 2.0 * largest(beside));
    for _ in 0..64 {
        let middle = below.midpoint(above);
        let mut pivot = 1.0;
        let is_above = diagonal.iter().zip(beside).all(|(entry, link)| {
            pivot = middle - entry - link * link / pivot;
            pivot > 0.0
        });
        *(if is_above { &mut above } else { &mut below }) = middle;
    }
    below
}
