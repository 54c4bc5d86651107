//! Products with a matrix stored by rows.

use crate::kernels::lanes::{Cpu, Lanes, Vectorised, first_lanes};

/// Up to this many columns, a transposed product keeps its sums in registers all the way down.
const NARROW_COLUMNS: usize = 32;

/// Entries `first_row..` of `matrix * x`. The matrix has `x.len()` columns.
pub fn dense_rows(matrix: &[f64], x: &[f64], first_row: usize, out: &mut [f64]) {
    rows_at(Cpu::best(), matrix, x, first_row, out);
}

/// Entries `first_column..` of `transpose(matrix) * x`. The matrix has `x.len()` rows.
pub fn dense_columns(matrix: &[f64], x: &[f64], first_column: usize, out: &mut [f64]) {
    columns_at(Cpu::best(), matrix, x, first_column, out);
}

/// Adds to `out` the rows from `first_row` on, each times its entry of x.
pub fn add_dense_rows(matrix: &[f64], x: &[f64], first_row: usize, out: &mut [f64]) {
    add_rows_at(Cpu::best(), matrix, x, first_row, out);
}

#[inline]
pub(super) fn add_rows_at(level: Cpu, matrix: &[f64], x: &[f64], first_row: usize, out: &mut [f64]) {
    let matrix = &matrix[first_row.strict_mul(out.len())..][..x.len().strict_mul(out.len())];
    if !matrix.is_empty() {
        level.run(Columns { matrix, stride: out.len(), x, out });
    }
}

#[inline]
pub(super) fn rows_at(level: Cpu, matrix: &[f64], x: &[f64], first_row: usize, out: &mut [f64]) {
    if x.is_empty() {
        return out.fill(0.0);
    }
    let rows = &matrix[first_row.strict_mul(x.len())..][..out.len().strict_mul(x.len())];
    level.run(DenseRows { rows, x, out });
}

#[inline]
pub(super) fn columns_at(level: Cpu, matrix: &[f64], x: &[f64], first_column: usize, out: &mut [f64]) {
    out.fill(0.0);
    if x.is_empty() || out.is_empty() {
        return;
    }
    let stride = matrix.len() / x.len();
    assert!(stride * x.len() == matrix.len() && first_column.strict_add(out.len()) <= stride);
    level.run(Columns { matrix: &matrix[first_column..], stride, x, out });
}

/// `rows` holds exactly `out.len()` rows of `x.len()` entries.
struct DenseRows<'a> {
    rows: &'a [f64],
    x: &'a [f64],
    out: &'a mut [f64],
}

impl DenseRows<'_> {
    /// With the length known, the compiler vectorises across rows.
    #[inline(always)]
    fn short<const LEN: usize>(self) {
        let x = &self.x[..LEN];
        for (out, row) in self.out.iter_mut().zip(self.rows.as_chunks::<LEN>().0) {
            let mut sum = row[0] * x[0];
            for column in 1..LEN {
                sum = row[column].mul_add(x[column], sum);
            }
            *out = sum;
        }
    }

    #[inline(always)]
    fn long<V: Lanes>(self) {
        let len = self.x.len();
        let (fours, others) = self.out.as_chunks_mut::<4>();
        let mut rows = self.rows;
        for out in fours {
            *out = dots::<V, 4>(rows, self.x);
            rows = &rows[4 * len..];
        }
        let sums = match others.len() {
            0 => return,
            1 => dots::<V, 1>(rows, self.x),
            2 => dots::<V, 2>(rows, self.x),
            _ => dots::<V, 3>(rows, self.x),
        };
        for (out, sum) in others.iter_mut().zip(sums) {
            *out = sum;
        }
    }
}

/// The products of x with the first `ROWS` rows, which share its loads.
#[inline(always)]
fn dots<V: Lanes, const ROWS: usize>(rows: &[f64], x: &[f64]) -> [f64; 4] {
    let len = x.len();
    let (rows, x) = (rows[..ROWS * len].as_ptr(), x.as_ptr());
    let mut sums = [V::splat(0.0); 4];
    let mut column = 0;
    // SAFETY: every lane read has a column below `len` and a row below `ROWS`.
    unsafe {
        while column + V::LANES <= len {
            let x = V::read(x.add(column));
            for (row, sum) in sums[..ROWS].iter_mut().enumerate() {
                *sum = V::read(rows.add(row * len + column)).mul_add(x, *sum);
            }
            column += V::LANES;
        }
        if column < len {
            let lanes = first_lanes(len - column);
            let x = V::read_some(x.add(column), lanes);
            for (row, sum) in sums[..ROWS].iter_mut().enumerate() {
                *sum = V::read_some(rows.add(row * len + column), lanes).mul_add(x, *sum);
            }
        }
    }
    V::sums(sums)
}

impl Vectorised for DenseRows<'_> {
    #[inline(always)]
    fn vectorised<Eight: Lanes, Many: Lanes>(self) {
        match self.x.len() {
            1 => self.short::<1>(),
            2 => self.short::<2>(),
            3 => self.short::<3>(),
            4 => self.short::<4>(),
            _ => self.long::<Eight>(),
        }
    }

    fn plain(self) {
        let (x_chunks, x_rest) = self.x.as_chunks::<8>();
        for (out, row) in self.out.iter_mut().zip(self.rows.chunks_exact(self.x.len())) {
            let (chunks, rest) = row.as_chunks::<8>();
            let mut sums = [0.0; 8];
            for (a, x) in chunks.iter().zip(x_chunks) {
                sums = std::array::from_fn(|lane| sums[lane] + a[lane] * x[lane]);
            }
            *out = rest.iter().zip(x_rest).fold(sums.iter().sum(), |sum, (a, x)| sum + a * x);
        }
    }
}

/// Adds to `out`. `matrix` holds `out.len()` entries from each of `x.len()` multiples of `stride`.
struct Columns<'a> {
    matrix: &'a [f64],
    stride: usize,
    x: &'a [f64],
    out: &'a mut [f64],
}

impl Columns<'_> {
    /// Four sums take turns, since one would wait for itself.
    #[inline(always)]
    fn narrow<V: Lanes>(self) {
        let (fours, others) = self.x.as_chunks::<4>();
        for (part, out) in self.out.chunks_mut(V::LANES).enumerate() {
            let lanes = first_lanes(out.len());
            let mut from = self.matrix[part * V::LANES..].as_ptr();
            let mut sums = [V::splat(0.0); 4];
            // SAFETY: `from` visits each row once, and the lanes are columns that `out` has.
            unsafe {
                for four in fours {
                    for (sum, &x) in sums.iter_mut().zip(four) {
                        *sum = V::read_some(from, lanes).mul_add(V::splat(x), *sum);
                        from = from.wrapping_add(self.stride);
                    }
                }
                for &x in others {
                    sums[0] = V::read_some(from, lanes).mul_add(V::splat(x), sums[0]);
                    from = from.wrapping_add(self.stride);
                }
            }
            V::load(out).add(sums[0].add(sums[1]).add(sums[2].add(sums[3]))).store(out);
        }
    }

    #[inline(always)]
    fn add_rows<V: Lanes, const ROWS: usize>(&mut self, first_row: usize) {
        let (len, x) = (self.out.len(), &self.x[first_row..][..ROWS]);
        let (rows, out) = (self.matrix[first_row * self.stride..].as_ptr(), self.out.as_mut_ptr());
        let mut factors = [V::splat(0.0); ROWS];
        for (factor, &x) in factors.iter_mut().zip(x) {
            *factor = V::splat(x);
        }
        let mut column = 0;
        // SAFETY: the rows are ones that x has, and the lanes are columns that `out` has.
        unsafe {
            while column + V::LANES <= len {
                let mut sum = V::read(out.add(column));
                for (row, &factor) in factors.iter().enumerate() {
                    sum = V::read(rows.add(row * self.stride + column)).mul_add(factor, sum);
                }
                sum.write(out.add(column));
                column += V::LANES;
            }
            if column < len {
                let lanes = first_lanes(len - column);
                let mut sum = V::read_some(out.add(column), lanes);
                for (row, &factor) in factors.iter().enumerate() {
                    sum = V::read_some(rows.add(row * self.stride + column), lanes).mul_add(factor, sum);
                }
                sum.write_some(out.add(column), lanes);
            }
        }
    }
}

impl Vectorised for Columns<'_> {
    #[inline(always)]
    fn vectorised<Eight: Lanes, Many: Lanes>(mut self) {
        if self.stride <= NARROW_COLUMNS {
            return self.narrow::<Eight>();
        }
        let grouped = self.x.len() / 8 * 8;
        for row in (0..grouped).step_by(8) {
            self.add_rows::<Eight, 8>(row);
        }
        for row in grouped..self.x.len() {
            self.add_rows::<Eight, 1>(row);
        }
    }

    fn plain(self) {
        for (row, x) in self.matrix.chunks(self.stride).zip(self.x) {
            for (out, a) in self.out.iter_mut().zip(row) {
                *out += a * x;
            }
        }
    }
}
