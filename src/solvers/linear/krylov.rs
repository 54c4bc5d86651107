//! Iterative solvers for a linear system known by its products. Each starts from 0.

use crate::kernels::Buffer;
use crate::kernels::vector::{add_multiple, dot, norm, scale, update};
use crate::source::Result;

/// The basis holds about this many numbers at most, so that a large problem restarts sooner.
const BASIS_ENTRIES: usize = 12_000_000;

pub type Product<'a> = dyn FnMut(&[f64], &mut [f64]) + 'a;

/// When to stop: the relative residual wanted, and the most products.
#[derive(Clone, Copy)]
pub struct KrylovLimits {
    pub tolerance: f64,
    pub products: usize,
}

pub struct Krylov {
    depth: usize,
    basis: Buffer,
    /// The Hessenberg matrix after the rotations, by columns of length `depth` + 1.
    triangle: Buffer,
    rotations: Vec<(f64, f64)>,
    projected: Vec<f64>,
}

impl Krylov {
    pub fn new(n: usize) -> Result<Self> {
        let depth = (BASIS_ENTRIES / n.max(1)).clamp(8, 120).min(n.max(2));
        Ok(Self {
            depth,
            basis: Buffer::zeros((depth + 1) * n)?,
            triangle: Buffer::zeros((depth + 1) * depth)?,
            rotations: vec![(0.0, 0.0); depth],
            projected: vec![0.0; depth + 1],
        })
    }

    /// The vector operations of a typical iteration of `gmres`.
    pub fn gmres_passes(&self) -> f64 {
        0.3 * self.depth as f64
    }

    /// Restarted GMRES (Saad and Schultz, 1986). Returns the relative residual.
    pub fn gmres(&mut self, product: &mut Product, rhs: &[f64], x: &mut [f64], effort: KrylovLimits) -> f64 {
        let (n, size) = (rhs.len(), norm(rhs));
        x.fill(0.0);
        self.basis[..n].copy_from_slice(rhs);
        let (mut residual, mut left) = (size, effort.products);
        while residual > effort.tolerance * size && left > 0 {
            let (before, most) = (residual, left.min(self.depth));
            let taken = self.build_basis(product, n, residual, effort.tolerance * size, most);
            left -= taken.max(1);
            residual = self.projected[taken].abs();
            for k in (0..taken).rev() {
                let column = &self.triangle[k * (self.depth + 1)..];
                let coefficient = self.projected[k] / column[k];
                add_multiple(&mut self.projected[..k], -coefficient, &column[..k]);
                add_multiple(x, coefficient, &self.basis[k * n..][..n]);
            }
            if taken < most || left == 0 || residual > 0.95 * before {
                break;
            }
            product(x, &mut self.basis[..n]);
            update(&mut self.basis[..n], rhs, |image, rhs| rhs - image);
            residual = norm(&self.basis[..n]);
        }
        if size == 0.0 { 0.0 } else { residual / size }
    }

    /// Arnoldi's process from the first basis vector, whose norm is `start`. Returns the columns made.
    fn build_basis(&mut self, product: &mut Product, n: usize, start: f64, wanted: f64, most: usize) -> usize {
        scale(&mut self.basis[..n], 1.0 / start);
        self.projected[0] = start;
        for k in 0..most {
            let (known, rest) = self.basis.split_at_mut((k + 1) * n);
            let (next, column) = (&mut rest[..n], &mut self.triangle[k * (self.depth + 1)..]);
            product(&known[k * n..], next);
            for (entry, earlier) in column.iter_mut().zip(known.chunks_exact(n)) {
                *entry = dot(next, earlier);
                add_multiple(next, -*entry, earlier);
            }
            for (i, &(cos, sin)) in self.rotations[..k].iter().enumerate() {
                (column[i], column[i + 1]) =
                    (cos * column[i] + sin * column[i + 1], cos * column[i + 1] - sin * column[i]);
            }
            let below = norm(next);
            let diagonal = column[k].hypot(below);
            if !diagonal.is_normal() {
                return k;
            }
            let (cos, sin) = (column[k] / diagonal, below / diagonal);
            (column[k], self.rotations[k]) = (diagonal, (cos, sin));
            self.projected[k + 1] = -sin * self.projected[k];
            self.projected[k] *= cos;
            if self.projected[k + 1].abs() <= wanted {
                return k + 1;
            }
            scale(next, 1.0 / below);
        }
        most
    }

    /// The direction of length `n` at which `conjugate` ended.
    pub fn last_direction(&self, n: usize) -> &[f64] {
        &self.basis[n..2 * n]
    }

    /// Conjugate gradients. Returns the relative residual, or None at a direction without positive curvature.
    pub fn conjugate(
        &mut self,
        product: &mut Product,
        rhs: &[f64],
        x: &mut [f64],
        effort: KrylovLimits,
    ) -> Option<f64> {
        let (n, size) = (rhs.len(), norm(rhs));
        x.fill(0.0);
        if size == 0.0 {
            return Some(0.0);
        }
        let (residual, rest) = self.basis.split_at_mut(n);
        let (direction, image) = rest[..2 * n].split_at_mut(n);
        update(residual, rhs, |_, rhs| rhs / size);
        direction.copy_from_slice(residual);
        let mut squares = 1.0f64;
        for _ in 0..effort.products {
            product(direction, image);
            let step = Some(dot(direction, image))
                .filter(|&curvature| curvature > 0.0)
                .map(|curvature| squares / curvature)?;
            add_multiple(x, step * size, direction);
            add_multiple(residual, -step, image);
            let ratio = dot(residual, residual) / squares;
            squares *= ratio;
            if squares.sqrt() <= effort.tolerance {
                break;
            }
            update(direction, residual, |direction, residual| residual + ratio * direction);
        }
        Some(squares.sqrt())
    }
}
