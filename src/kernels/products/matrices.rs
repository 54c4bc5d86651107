//! Ranges of the product of two matrices stored by rows.

use std::ops::Range;

use crate::kernels::lanes::{Cpu, Lanes, Vectorised, first_lanes};

/// Rows that share the loads of the right matrix. Their sums also hide each other's latency.
const TOGETHER: usize = 6;
/// A lone row's product is cut into this many vectors at a time, for the same reason.
const ACROSS: usize = 4;

/// Entries `first..` of `left * right`, by rows. `left` has `inner` columns, and `inner` is not 0.
pub fn matrix_entries(left: &[f64], right: &[f64], inner: usize, first: usize, out: &mut [f64]) {
    entries_at(Cpu::best(), left, right, inner, first, out);
}

#[inline]
pub(super) fn entries_at(level: Cpu, left: &[f64], right: &[f64], inner: usize, first: usize, out: &mut [f64]) {
    if !out.is_empty() {
        level.run(ProductEntries {
            factors: Multiplicands { left, right, inner, width: right.len() / inner },
            first,
            out,
        });
    }
}

#[derive(Clone, Copy)]
struct Multiplicands<'a> {
    left: &'a [f64],
    /// At least `inner` rows of `width` entries.
    right: &'a [f64],
    inner: usize,
    width: usize,
}

impl Multiplicands<'_> {
    /// These columns of the `ROWS` rows from `row` on, `VECTORS` vectors at a time.
    #[inline(always)]
    fn tile<V: Lanes, const ROWS: usize, const VECTORS: usize>(
        self,
        row: usize,
        columns: Range<usize>,
        out: &mut [f64],
    ) {
        let left = self.left[row * self.inner..][..ROWS * self.inner].as_ptr();
        assert!(columns.end <= self.width);
        for start in columns.clone().step_by(VECTORS * V::LANES) {
            let counts: [usize; VECTORS] =
                std::array::from_fn(|part| (columns.end - start).saturating_sub(part * V::LANES).min(V::LANES));
            let mut sums = [[V::splat(0.0); ROWS]; VECTORS];
            for k in 0..self.inner {
                for (part, sums) in sums.iter_mut().enumerate() {
                    let from = self.right.as_ptr().wrapping_add(k * self.width + start + part * V::LANES);
                    // SAFETY: k is a row of `right` and a column of `left`, and the lanes are columns of `right`.
                    unsafe {
                        let entries = V::read_some(from, first_lanes(counts[part]));
                        for (row, sum) in sums.iter_mut().enumerate() {
                            *sum = entries.mul_add(V::splat(*left.add(row * self.inner + k)), *sum);
                        }
                    }
                }
            }
            for (part, sums) in sums.iter().enumerate() {
                for (row, sum) in sums.iter().enumerate() {
                    if counts[part] > 0 {
                        let at = row * self.width + start - columns.start + part * V::LANES;
                        sum.store(&mut out[at..][..counts[part]]);
                    }
                }
            }
        }
    }
}

struct ProductEntries<'a> {
    factors: Multiplicands<'a>,
    first: usize,
    out: &'a mut [f64],
}

impl Vectorised for ProductEntries<'_> {
    #[inline(always)]
    fn vectorised<Eight: Lanes, Many: Lanes>(self) {
        let Self { factors, first, mut out } = self;
        let (mut row, mut column) = (first / factors.width, first % factors.width);
        while !out.is_empty() {
            let done = if column == 0 && out.len() >= TOGETHER * factors.width {
                factors.tile::<Eight, TOGETHER, 1>(row, 0..factors.width, out);
                row += TOGETHER;
                TOGETHER * factors.width
            } else {
                let count = out.len().min(factors.width - column);
                factors.tile::<Eight, 1, ACROSS>(row, column..column + count, out);
                (row, column) = (row + 1, 0);
                count
            };
            out = &mut out[done..];
        }
    }

    fn plain(self) {
        let Self { factors: Multiplicands { left, right, inner, width }, mut first, mut out } = self;
        while !out.is_empty() {
            let (part, rest) = out.split_at_mut(out.len().min(width - first % width));
            part.fill(0.0);
            for (a, row) in left[first / width * inner..][..inner].iter().zip(right.chunks_exact(width)) {
                part.iter_mut().zip(&row[first % width..]).for_each(|(sum, b)| *sum += a * b);
            }
            (first, out) = (first + part.len(), rest);
        }
    }
}
