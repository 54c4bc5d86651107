//! The ends of the spectrum of a symmetric map that is known by its products (Lanczos, 1950).

use std::ops::DerefMut;

use super::Buffer;
use super::random::Random;
use super::vector::{add_multiple, dot, is_finite, largest, norm, normalise};
use crate::source::Result;

const MOST_STEPS: usize = 20_000;
/// An eigenvalue is final once a doubling of the steps has raised it by no more than this share.
const SETTLED: f64 = 1e-14;
/// The latest vectors that each new one is made orthogonal to, when an eigenvector is wanted.
const REORTHOGONALISED: usize = 24;

/// Of a positive semidefinite map. `apply` writes the image of its first argument to its second.
pub fn largest_eigenvalue(len: usize, mut apply: impl FnMut(&[f64], &mut [f64]) -> Result<()>) -> Result<f64> {
    let (mut start, mut next, mut random) = (Buffer::zeros(len)?, Buffer::zeros(len)?, Random(1));
    // A start with no pattern that a structured matrix's eigenvector could be orthogonal to.
    start.fill_with(|| random.uniform() - 0.4);
    let Some(mut lanczos) = Lanczos::new(start) else { return Ok(0.0) };
    let mut estimate = 0.0;
    for step in 1..=MOST_STEPS {
        apply(lanczos.latest(), &mut next)?;
        if !is_finite(&next) {
            return Ok(f64::NAN);
        }
        if !lanczos.extend(next, 0, f64::EPSILON) {
            break;
        }
        if step >= 16 && step.is_power_of_two() {
            let before = std::mem::replace(&mut estimate, lanczos.largest_eigenvalue());
            if estimate - before <= SETTLED * estimate {
                break;
            }
        }
        next = if lanczos.basis.len() > 2 { lanczos.basis.remove(0) } else { Buffer::zeros(len)? };
    }
    Ok(lanczos.largest_eigenvalue())
}

/// An approximate eigenvector for the least eigenvalue, from at most `steps` products.
pub fn least_direction(
    start: Vec<f64>,
    steps: usize,
    mut product: impl FnMut(&[f64]) -> Option<Vec<f64>>,
) -> Option<Vec<f64>> {
    let mut lanczos = Lanczos::new(start)?;
    while let Some(image) = product(lanczos.latest()).filter(|image| norm(image).is_finite())
        && lanczos.extend(image, REORTHOGONALISED, 1e-12)
        && lanczos.diagonal.len() < steps
    {}
    let mut direction = vec![0.0; lanczos.latest().len()];
    for (weight, vector) in lanczos.least_eigenvector().into_iter().zip(&lanczos.basis) {
        add_multiple(&mut direction, weight, vector);
    }
    normalise(&mut direction).map(|_| direction)
}

/// Orthonormal vectors, and the tridiagonal matrix T that the map is in their basis.
struct Lanczos<V> {
    /// All but the last two may be dropped.
    basis: Vec<V>,
    diagonal: Vec<f64>,
    /// The entry before each one of the diagonal, from a 0 for the first.
    beside: Vec<f64>,
}

impl<V: DerefMut<Target = [f64]>> Lanczos<V> {
    fn new(mut start: V) -> Option<Self> {
        normalise(&mut start).map(|_| Self { basis: vec![start], diagonal: Vec::new(), beside: vec![0.0] })
    }

    fn latest(&self) -> &[f64] {
        &self.basis[self.basis.len() - 1]
    }

    /// Takes the image of the latest vector. False if no more than the share `least` of it is new.
    fn extend(&mut self, mut image: V, reorthogonalised: usize, least: f64) -> bool {
        let (along, back) = (dot(&image, self.latest()), self.beside[self.diagonal.len()]);
        self.diagonal.push(along);
        for (earlier, overlap) in self.basis.iter().rev().zip([along, back]) {
            add_multiple(&mut image, -overlap, earlier);
        }
        for earlier in self.basis.iter().rev().take(reorthogonalised) {
            let overlap = dot(&image, earlier);
            add_multiple(&mut image, -overlap, earlier);
        }
        let Some(rest) = normalise(&mut image).filter(|&rest| rest > least * along.hypot(back)) else { return false };
        self.beside.push(rest);
        self.basis.push(image);
        true
    }

    /// Those of sign·T − shift.
    fn pivots(&self, sign: f64, shift: f64) -> impl Iterator<Item = f64> {
        self.diagonal.iter().zip(&self.beside).scan(1.0, move |pivot, (entry, link)| {
            *pivot = sign * entry - shift - link * (link / *pivot);
            Some(*pivot)
        })
    }

    /// Brackets the least eigenvalue of sign·T: a shift is below it when all its pivots are positive.
    fn bisect(&self, sign: f64, halvings: usize) -> [f64; 2] {
        let links = &self.beside[..self.diagonal.len()];
        let reach = 3.0 * largest(&self.diagonal).max(largest(links)).max(f64::MIN_POSITIVE);
        let (mut below, mut above) = (-1.01 * reach, reach);
        for _ in 0..halvings {
            let middle = below.midpoint(above);
            *(if self.pivots(sign, middle).all(|pivot| pivot > 0.0) { &mut below } else { &mut above }) = middle;
        }
        [below, above]
    }

    fn largest_eigenvalue(&self) -> f64 {
        (0.0 - self.bisect(-1.0, 64)[1]).max(0.0)
    }

    /// By inverse iteration from just below the eigenvalue.
    fn least_eigenvector(&self) -> Vec<f64> {
        let pivots: Vec<f64> = self.pivots(1.0, self.bisect(1.0, 48)[0]).collect();
        let mut v: Vec<f64> = (1..=pivots.len()).map(|i| 1.0 / i as f64).collect();
        for _ in 0..3 {
            for i in 1..v.len() {
                v[i] -= self.beside[i] / pivots[i - 1] * v[i - 1];
            }
            for i in (0..v.len()).rev() {
                v[i] = (v[i] - v.get(i + 1).map_or(0.0, |next| self.beside[i + 1] * next)) / pivots[i];
            }
            normalise(&mut v);
        }
        v
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernels::vector::combine;

    #[test]
    fn both_ends_of_a_diagonal_matrix_are_found() {
        let ramp: Vec<f64> = (1..=500).map(f64::from).collect();
        for entries in [&[][..], &[4.0], &[0.0; 3], &[1.0; 100], &[1e-9, 2.0, 2.0], &ramp] {
            let found = largest_eigenvalue(entries.len(), |x, out| {
                combine(out, entries, x, |entry, x| entry * x);
                Ok(())
            });
            assert!((found.unwrap() - largest(entries)).abs() <= 1e-14 * largest(entries), "{entries:?}");
        }
        let product = |x: &[f64]| Some(x.iter().zip(&ramp).map(|(x, entry)| x * (entry - 5.0)).collect());
        assert!(least_direction(vec![1.0; 20], 20, product).unwrap()[0].abs() > 1.0 - 1e-12);
    }
}
