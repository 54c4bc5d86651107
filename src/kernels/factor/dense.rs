//! Dense factorisations. They are sequential, and do not allocate once made.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::linalg::cholesky::llt;
use faer::linalg::lu::partial_pivoting;
use faer::{MatMut, Par};

use crate::kernels::Buffer;
use crate::kernels::buffer::no_memory;
use crate::kernels::vector::dot;
use crate::source::Result;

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
            scratch: MemBuffer::try_new(lu.or(cholesky)).map_err(|_| no_memory("the factorisation of this matrix"))?,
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

    pub fn solve_transposed(&mut self, rhs: &mut [f64]) {
        let n = self.size;
        let x = &mut self.permuted[..n];
        let columns = self.entries[..n * n].chunks_exact(n.max(1)).enumerate();
        for (j, column) in columns.clone() {
            x[j] = (rhs[j] - dot(&column[..j], &x[..j])) / column[j];
        }
        for (j, column) in columns.rev() {
            x[j] -= dot(&column[j + 1..], &x[j + 1..]);
        }
        x.iter().zip(&self.order).for_each(|(x, &row)| rhs[row as usize] = *x);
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
