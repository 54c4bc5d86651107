//! The units of a matrix's rows and columns, which must not decide whether it is singular.

use crate::kernels::Sparse;

/// A matrix by rows.
#[derive(Clone, Copy)]
pub enum Matrix<'a> {
    Dense { entries: &'a [f64], cols: usize },
    Sparse(&'a Sparse),
}

impl Matrix<'_> {
    pub fn is_finite(self) -> bool {
        match self {
            Matrix::Dense { entries, .. } => entries.iter().all(|entry| entry.is_finite()),
            Matrix::Sparse(matrix) => matrix.entries().all(|(.., entry)| entry.is_finite()),
        }
    }

    pub(super) fn entry(self, i: usize, j: usize) -> f64 {
        match self {
            Matrix::Dense { entries, cols } => entries[i * cols + j],
            Matrix::Sparse(matrix) => matrix.row(i).0.binary_search(&(j as u32)).map_or(0.0, |at| matrix.row(i).1[at]),
        }
    }

    pub(super) fn each_in_row(self, row: usize, mut visit: impl FnMut(usize, f64)) {
        match self {
            Matrix::Dense { entries, cols } => {
                entries[row * cols..][..cols].iter().enumerate().for_each(|(j, &entry)| visit(j, entry));
            }
            Matrix::Sparse(matrix) => {
                let (columns, entries) = matrix.row(row);
                columns.iter().zip(entries).for_each(|(&j, &entry)| visit(j as usize, entry));
            }
        }
    }

    /// A row times `x`, and the sum of the sizes of its terms.
    pub(super) fn row_times(self, row: usize, x: &[f64]) -> (f64, f64) {
        let add = |(sum, size): (f64, f64), term: f64| (sum + term, size + term.abs());
        match self {
            Matrix::Dense { entries, cols } => {
                let ((runs, rest), (x_runs, x_rest)) =
                    (entries[row * cols..][..cols].as_chunks::<4>(), x.as_chunks::<4>());
                let (mut sums, mut sizes) = ([0.0; 4], [0.0; 4]);
                for (run, x) in runs.iter().zip(x_runs) {
                    (0..4).for_each(|k| (sums[k], sizes[k]) = add((sums[k], sizes[k]), run[k] * x[k]));
                }
                rest.iter().zip(x_rest).map(|(entry, x)| entry * x).fold((sums.iter().sum(), sizes.iter().sum()), add)
            }
            Matrix::Sparse(matrix) => {
                let (columns, entries) = matrix.row(row);
                columns.iter().zip(entries).map(|(&j, entry)| entry * x[j as usize]).fold((0.0, 0.0), add)
            }
        }
    }
}

/// Entry (i, j) is taken times `rows[i]` and `columns[j]`. They are powers of two, so that is exact.
pub(super) struct Scales {
    pub rows: Vec<f64>,
    pub columns: Vec<f64>,
}

/// Of the exponent of a float.
const BIAS: u64 = 1023;

/// The power of two that brings `size` between 1 and 2.
pub(super) fn unit_scale(size: f64) -> f64 {
    if size == 0.0 { 1.0 } else { f64::from_bits((2 * BIAS - (size.to_bits() >> 52).clamp(23, 2023)) << 52) }
}

pub(super) fn largest_or_nan(values: &[f64]) -> f64 {
    values.iter().fold(0.0, |most, value| if value.abs() > most || value.is_nan() { value.abs() } else { most })
}

impl Scales {
    pub fn new(rows: usize, cols: usize) -> Self {
        Self { rows: vec![1.0; rows], columns: vec![1.0; cols] }
    }

    /// The rows of a tall matrix are the weights of its least squares, and stay as they are.
    pub fn fit(&mut self, matrix: Matrix) {
        let is_tall = self.rows.len() > self.columns.len();
        self.columns.fill(1.0);
        if !is_tall {
            self.fit_rows(matrix);
        }
        self.columns.fill(0.0);
        for (i, scale) in self.rows.iter().enumerate() {
            matrix.each_in_row(i, |j, entry| self.columns[j] = self.columns[j].max(entry.abs() * scale));
        }
        self.columns.iter_mut().for_each(|scale| *scale = unit_scale(*scale));
        if !is_tall {
            self.fit_rows(matrix);
        }
    }

    /// Brings the geometric mean of each row and column near 1. No choice of units changes the result, but entries
    /// that are all but 0 mislead it. False if it differs little from `fit`, whose scales then stay.
    pub fn fit_means(&mut self, matrix: Matrix) -> bool {
        const MOST_SWEEPS: usize = 200;
        let exponent = |entry: f64| (entry.abs().to_bits() >> 52) as f64 - BIAS as f64;
        let mut exponents = vec![0.0; self.columns.len()];
        for _ in 0..MOST_SWEEPS {
            let mut totals = vec![[0.0; 2]; exponents.len()];
            for i in 0..self.rows.len() {
                let add = |total: &mut [f64; 2], term: f64, entry: f64| {
                    if entry != 0.0 {
                        *total = [total[0] + exponent(entry) + term, total[1] + 1.0];
                    }
                };
                let mut row = [0.0; 2];
                matrix.each_in_row(i, |j, entry| add(&mut row, exponents[j], entry));
                matrix.each_in_row(i, |j, entry| add(&mut totals[j], -row[0] / row[1], entry));
            }
            let mut moved = 0.0f64;
            for (own, [sum, count]) in exponents.iter_mut().zip(totals) {
                let next = -sum / count.max(1.0);
                moved = moved.max((next - std::mem::replace(own, next)).abs());
            }
            if moved < 0.02 {
                break;
            }
        }
        self.fit(matrix);
        let gaps = exponents.iter().zip(&self.columns).map(|(own, &scale)| own - exponent(scale));
        let differs = gaps.clone().fold(f64::MIN, f64::max) - gaps.fold(f64::MAX, f64::min) > 10.0;
        if differs {
            self.columns.iter_mut().zip(exponents).for_each(|(scale, own)| *scale = unit_scale((-own).exp2()));
            self.fit_rows(matrix);
        }
        differs
    }

    /// Makes the sizes in each row add up to between 1 and 2.
    pub fn fit_rows(&mut self, matrix: Matrix) {
        for (i, scale) in self.rows.iter_mut().enumerate() {
            *scale = unit_scale(matrix.row_times(i, &self.columns).1);
        }
    }

    pub fn applied(&self, i: usize, j: usize, entry: f64) -> f64 {
        entry * self.rows[i] * self.columns[j]
    }
}
