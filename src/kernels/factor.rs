//! Dense factorisations. They are sequential, and do not allocate once made.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt;
use faer::linalg::lu::partial_pivoting;
use faer::{MatMut, Par};

use super::Buffer;
pub use super::factor_sparse::linsolve_sparse;
use crate::diagnostic::Result;

/// Up to this size plain loops beat faer's blocked kernels.
const SMALL: usize = 32;

/// LU with row pivoting, for matrices up to a given size.
pub struct DenseLu {
    size: usize,
    entries: Buffer,
    order: Vec<u32>,
    inverse_order: Vec<u32>,
    permuted: Vec<f64>,
    scratch: MemBuffer,
}

impl DenseLu {
    pub fn new(capacity: usize) -> Result<Self> {
        let entries = Buffer::zeros(capacity.saturating_mul(capacity))?;
        let lu =
            partial_pivoting::factor::lu_in_place_scratch::<u32, f64>(capacity, capacity, Par::Seq, Default::default());
        let cholesky = llt::factor::cholesky_in_place_scratch::<f64>(capacity, Par::Seq, Default::default());
        Ok(Self {
            size: 0,
            entries,
            order: vec![0; capacity],
            inverse_order: vec![0; capacity],
            permuted: vec![0.0; capacity],
            scratch: MemBuffer::new(lu.or(cholesky)),
        })
    }

    /// A zero matrix, by columns, to fill before `factor`.
    pub fn matrix(&mut self, size: usize) -> &mut [f64] {
        self.size = size;
        let entries = &mut self.entries[..size * size];
        entries.fill(0.0);
        entries
    }

    /// Returns the size of the smallest pivot, or 0 if one is not finite.
    pub fn factor(&mut self) -> f64 {
        let n = self.size;
        let entries = &mut self.entries[..n * n];
        if n <= SMALL {
            eliminate(entries, &mut self.order[..n]);
        } else {
            partial_pivoting::factor::lu_in_place(
                MatMut::from_column_major_slice_mut(entries, n, n),
                &mut self.order[..n],
                &mut self.inverse_order[..n],
                Par::Seq,
                MemStack::new(&mut self.scratch),
                Default::default(),
            );
        }
        let pivots = entries.iter().step_by(n + 1);
        pivots.fold(f64::INFINITY, |least, pivot| if pivot.is_finite() { least.min(pivot.abs()) } else { 0.0 })
    }

    pub fn solve(&mut self, rhs: &mut [f64]) {
        let n = self.size;
        let x = &mut self.permuted[..n];
        for (x, &row) in x.iter_mut().zip(&self.order) {
            *x = rhs[row as usize];
        }
        let columns = self.entries[..n * n].chunks_exact(n.max(1)).enumerate();
        for (j, column) in columns.clone() {
            let factor = x[j];
            subtract(&mut x[j + 1..], factor, &column[j + 1..]);
        }
        for (j, column) in columns.rev() {
            x[j] /= column[j];
            let factor = x[j];
            subtract(&mut x[..j], factor, &column[..j]);
        }
        rhs.copy_from_slice(x);
    }

    /// Whether the symmetric matrix that was filled in is positive definite. This overwrites it.
    pub fn is_positive_definite(&mut self) -> bool {
        let n = self.size;
        let entries = &mut self.entries[..n * n];
        if n > SMALL {
            let matrix = MatMut::from_column_major_slice_mut(entries, n, n);
            let stack = MemStack::new(&mut self.scratch);
            return llt::factor::cholesky_in_place(matrix, Default::default(), Par::Seq, stack, Default::default())
                .is_ok();
        }
        (0..n).all(|k| {
            let (pivot, rest) = entries[k * n..].split_at_mut(n);
            for (j, column) in (k + 1..).zip(rest.chunks_exact_mut(n)) {
                subtract(&mut column[j..], pivot[j] / pivot[k], &pivot[j..]);
            }
            pivot[k] > 0.0
        })
    }
}

#[inline]
fn subtract(from: &mut [f64], factor: f64, column: &[f64]) {
    for (from, entry) in from.iter_mut().zip(column) {
        *from -= factor * entry;
    }
}

fn eliminate(entries: &mut [f64], order: &mut [u32]) {
    let n = order.len();
    order.iter_mut().zip(0..).for_each(|(slot, row)| *slot = row);
    for k in 0..n {
        let column = &entries[k * n..][..n];
        let largest = (k + 1..n).fold(k, |best, i| if column[i].abs() > column[best].abs() { i } else { best });
        if largest != k {
            order.swap(k, largest);
            entries.chunks_exact_mut(n).for_each(|column| column.swap(k, largest));
        }
        let (pivot, rest) = entries[k * n..].split_at_mut(n);
        let inverse = 1.0 / pivot[k];
        pivot[k + 1..].iter_mut().for_each(|entry| *entry *= inverse);
        for column in rest.chunks_exact_mut(n) {
            let factor = column[k];
            if factor != 0.0 {
                subtract(&mut column[k + 1..], factor, &pivot[k + 1..]);
            }
        }
    }
}

/// The power of two that brings `size` near 1, so that scaling by it is exact.
pub(super) fn unit_scale(size: f64) -> f64 {
    (-size.log2().round().clamp(-1000.0, 1000.0)).exp2()
}

/// Solves `matrix` · X = `rhs`, all by rows. None if the matrix is singular to working precision.
pub fn linsolve(matrix: &[f64], n: usize, rhs: &[f64]) -> Option<Vec<f64>> {
    if n == 0 {
        return Some(Vec::new());
    }
    // Rows and columns are brought to unit size, so that a small pivot means singular, not badly scaled.
    let largest = |most: f64, entry: f64| most.max(entry.abs());
    let rows: Vec<f64> = matrix.chunks_exact(n).map(|row| unit_scale(row.iter().copied().fold(0.0, largest))).collect();
    let mut columns = vec![0.0; n];
    let mut lu = DenseLu::new(n).ok()?;
    for (j, column) in lu.matrix(n).chunks_exact_mut(n).enumerate() {
        column.iter_mut().enumerate().for_each(|(i, entry)| *entry = matrix[i * n + j] * rows[i]);
        columns[j] = unit_scale(column.iter().copied().fold(0.0, largest));
        column.iter_mut().for_each(|entry| *entry *= columns[j]);
    }
    if lu.factor() <= 2.0 * f64::EPSILON * n as f64 {
        return None;
    }
    Some(solve_columns(rhs, &rows, &columns, |column| lu.solve(column)))
}

/// Solves for each column of `rhs`, given a solver for the matrix scaled by `rows` and `columns`.
pub(super) fn solve_columns(rhs: &[f64], rows: &[f64], columns: &[f64], mut solve: impl FnMut(&mut [f64])) -> Vec<f64> {
    let count = rhs.len() / rows.len();
    let mut solution = vec![0.0; rhs.len()];
    let mut column = vec![0.0; rows.len()];
    for k in 0..count {
        column.iter_mut().enumerate().for_each(|(i, entry)| *entry = rhs[i * count + k] * rows[i]);
        solve(&mut column);
        column.iter().enumerate().for_each(|(i, entry)| solution[i * count + k] = entry * columns[i]);
    }
    solution
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernels::Sparse;

    fn sparse(matrix: &[f64], n: usize) -> Sparse {
        let entries = matrix.iter().enumerate().filter(|(_, value)| **value != 0.0);
        Sparse::from_entries(n, n, entries.map(|(k, &value)| ((k / n) as u32, (k % n) as u32, value)).collect())
    }

    #[test]
    fn recovers_planted_solutions_that_need_pivoting() {
        for n in [1, 2, 7, 50] {
            let entry = |i: usize, j: usize| if (i + 1) % n == j { 3.0 } else { f64::from((i + 3) % n == j) };
            let matrix: Vec<f64> =
                (0..n * n).map(|k| entry(k / n, k % n) * 10f64.powi((k / n % 5) as i32 * 6)).collect();
            let planted: Vec<f64> = (0..2 * n).map(|k| k as f64 - 3.5).collect();
            let rhs: Vec<f64> =
                (0..2 * n).map(|k| (0..n).map(|j| matrix[k / 2 * n + j] * planted[2 * j + k % 2]).sum()).collect();
            for found in [linsolve(&matrix, n, &rhs), linsolve_sparse(&sparse(&matrix, n), &rhs)] {
                assert!(found.unwrap().iter().zip(&planted).all(|(a, b)| (a - b).abs() < 1e-12));
            }
        }
    }

    #[test]
    fn refuses_singular_matrices() {
        let tenths = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9];
        for matrix in [tenths, [0.0; 9], [1.0; 9], [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 1.0, 0.0]] {
            assert_eq!(linsolve(&matrix, 3, &[1.0, 0.0, 0.0]), None);
            assert_eq!(linsolve_sparse(&sparse(&matrix, 3), &[1.0, 0.0, 0.0]), None);
        }
    }
}
