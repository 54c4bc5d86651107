//! Solves with a matrix that the user gave, which may be badly scaled, singular or not square.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SparseColMatRef;
use faer::sparse::linalg::{SupernodalThreshold, lu};
use faer::{Conj, Mat, Par};

use super::factor::DenseLu;
use super::factor_sparse::{column, symbolic};
use super::{Pattern, Sparse};
use crate::diagnostic::Result;

/// The inverse of a square matrix, or the pseudo-inverse of another. Rows and columns are brought to
/// unit size where that keeps the answer, so that a small pivot means singular, not badly scaled.
pub struct Inverse {
    row_scales: Vec<f64>,
    column_scales: Vec<f64>,
    factors: Factors,
}

enum Factors {
    Square(DenseLu),
    Oblong(Mat<f64>),
    Sparse(Box<(lu::SymbolicLu<u32>, lu::NumericLu<u32, f64>)>, MemBuffer),
}

/// The power of two that brings the largest of `values` near 1, so that scaling by it is exact.
fn unit_scale(values: impl Iterator<Item = f64>) -> f64 {
    let largest = values.fold(0.0, |most: f64, entry| most.max(entry.abs()));
    (-largest.log2().round().clamp(-1000.0, 1000.0)).exp2()
}

impl Inverse {
    /// Room for a dense matrix, to be given to `factor`.
    pub fn dense(rows: usize, cols: usize) -> Result<Self> {
        let factors = if rows == cols { Factors::Square(DenseLu::new(rows)?) } else { Factors::Oblong(Mat::new()) };
        Ok(Self { row_scales: vec![1.0; rows], column_scales: vec![1.0; cols], factors })
    }

    /// `matrix` is by rows. False if it lacks full rank, to working precision.
    pub fn factor(&mut self, matrix: &[f64]) -> bool {
        let (rows, cols) = (self.row_scales.len(), self.column_scales.len());
        if rows <= cols {
            for (scale, row) in self.row_scales.iter_mut().zip(matrix.chunks_exact(cols)) {
                *scale = unit_scale(row.iter().copied());
            }
        }
        if rows >= cols {
            for (j, scale) in self.column_scales.iter_mut().enumerate() {
                *scale = unit_scale((0..rows).map(|i| matrix[i * cols + j] * self.row_scales[i]));
            }
        }
        let entry = |i: usize, j: usize| matrix[i * cols + j] * self.row_scales[i] * self.column_scales[j];
        let negligible = 2.0 * f64::EPSILON * rows.min(cols) as f64;
        if let Factors::Square(lu) = &mut self.factors {
            lu.matrix(rows).iter_mut().enumerate().for_each(|(k, slot)| *slot = entry(k % rows, k / rows));
            return lu.factor() > negligible;
        }
        let Ok(svd) = Mat::from_fn(rows, cols, entry).thin_svd() else { return false };
        let values = svd.S().column_vector();
        let divided = Mat::from_fn(cols, values.nrows(), |j, k| svd.V()[(j, k)] / values[k]);
        self.factors = Factors::Oblong(divided * svd.U().transpose());
        values[values.nrows() - 1] > negligible * values[0]
    }

    /// For a square matrix. None if it is singular to working precision, or there is no memory.
    pub fn sparse(matrix: &Sparse) -> Option<Self> {
        let n = matrix.rows();
        let row_scales: Vec<f64> = (0..n).map(|i| unit_scale(matrix.row(i).1.iter().copied())).collect();
        let by_columns = matrix.transposed();
        let (mut pattern, mut values, mut column_scales) = (Pattern::new(n), Vec::new(), Vec::new());
        for j in 0..n {
            let (indices, entries) = by_columns.row(j);
            let scaled = indices.iter().zip(entries).map(|(&i, entry)| entry * row_scales[i as usize]);
            let scale = unit_scale(scaled.clone());
            pattern.push(indices.iter().copied());
            values.extend(scaled.map(|entry| entry * scale));
            column_scales.push(scale);
        }
        // The simplicial kernel panics on an exactly zero pivot; the supernodal one gives infinities.
        let parameters = lu::LuSymbolicParams {
            supernodal_flop_ratio_threshold: SupernodalThreshold::FORCE_SUPERNODAL,
            ..Default::default()
        };
        let analysis = lu::factorize_symbolic_lu(symbolic(&pattern), parameters).ok()?;
        let factoring = analysis.factorize_numeric_lu_scratch::<f64>(Par::Seq, Default::default());
        let mut scratch = MemBuffer::try_new(factoring.or(analysis.solve_in_place_scratch::<f64>(1, Par::Seq))).ok()?;
        let mut numeric = lu::NumericLu::new();
        let scaled = SparseColMatRef::new(symbolic(&pattern), &values);
        analysis
            .factorize_numeric_lu(&mut numeric, scaled, Par::Seq, MemStack::new(&mut scratch), Default::default())
            .ok()?;
        let mut factors = Factors::Sparse(Box::new((analysis, numeric)), scratch);
        // The pivots are not exposed, so singularity shows as the growth of a vector with no structure.
        let mut probe: Vec<f64> = (1..=n).map(|i| (i as f64 * i as f64).sin()).collect();
        factors.solve_square(&mut probe);
        probe.iter().all(|entry| entry.abs() < 0.05 / f64::EPSILON).then_some(Self {
            row_scales,
            column_scales,
            factors,
        })
    }

    pub fn solve(&mut self, rhs: &[f64], out: &mut [f64]) {
        let scaled = rhs.iter().zip(&self.row_scales).map(|(entry, scale)| entry * scale);
        if let Factors::Oblong(inverse) = &self.factors {
            out.fill(0.0);
            for (i, entry) in scaled.enumerate() {
                out.iter_mut().zip(inverse.col_as_slice(i)).for_each(|(out, weight)| *out += weight * entry);
            }
        } else {
            out.iter_mut().zip(scaled).for_each(|(out, entry)| *out = entry);
            self.factors.solve_square(out);
        }
        out.iter_mut().zip(&self.column_scales).for_each(|(out, scale)| *out *= scale);
    }
}

impl Factors {
    fn solve_square(&mut self, rhs: &mut [f64]) {
        match self {
            Factors::Square(lu) => lu.solve(rhs),
            Factors::Sparse(parts, scratch) => lu::LuRef::new_unchecked(&parts.0, &parts.1).solve_in_place_with_conj(
                Conj::No,
                column(rhs),
                Par::Seq,
                MemStack::new(scratch),
            ),
            Factors::Oblong(_) => {}
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;

    fn dense(matrix: &[f64], rhs: &[f64]) -> Option<Vec<f64>> {
        let mut out = vec![0.0; matrix.len() / rhs.len()];
        let mut inverse = Inverse::dense(rhs.len(), out.len()).unwrap();
        inverse.factor(matrix).then(|| inverse.solve(rhs, &mut out))?;
        Some(out)
    }

    fn sparse(matrix: &[f64], rhs: &[f64]) -> Option<Vec<f64>> {
        let n = rhs.len();
        let entries = matrix.iter().enumerate().filter(|(_, value)| **value != 0.0);
        let entries = entries.map(|(k, &value)| ((k / n) as u32, (k % n) as u32, value)).collect();
        let mut out = vec![0.0; n];
        Inverse::sparse(&Sparse::from_entries(n, n, entries))?.solve(rhs, &mut out);
        Some(out)
    }

    fn is_near(found: Option<Vec<f64>>, expected: &[f64]) -> bool {
        found.unwrap().iter().zip(expected).all(|(a, b)| (a - b).abs() < 1e-12)
    }

    #[test]
    fn recovers_planted_solutions_that_need_pivoting() {
        for n in [1, 2, 7, 50] {
            let entry = |i: usize, j: usize| if (i + 1) % n == j { 3.0 } else { f64::from((i + 3) % n == j) };
            let matrix: Vec<f64> =
                (0..n * n).map(|k| entry(k / n, k % n) * 10f64.powi((k / n % 5) as i32 * 6)).collect();
            let planted: Vec<f64> = (0..n).map(|k| k as f64 - 3.5).collect();
            let rhs: Vec<f64> = (0..n).map(|i| (0..n).map(|j| matrix[i * n + j] * planted[j]).sum()).collect();
            assert!(is_near(dense(&matrix, &rhs), &planted) && is_near(sparse(&matrix, &rhs), &planted));
        }
    }

    #[test]
    fn fits_a_line_and_finds_the_least_solution() {
        assert!(is_near(dense(&[1.0, 0.0, 1.0, 1.0, 1.0, 2.0], &[6.0, 0.0, 0.0]), &[5.0, -3.0]));
        assert!(is_near(dense(&[3.0, 4.0], &[25.0]), &[3.0, 4.0]));
    }

    #[test]
    fn refuses_singular_matrices() {
        let tenths = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9];
        for matrix in [tenths, [0.0; 9], [1.0; 9], [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 1.0, 0.0]] {
            assert_eq!(dense(&matrix, &[1.0, 0.0, 0.0]), None);
            assert_eq!(sparse(&matrix, &[1.0, 0.0, 0.0]), None);
        }
        assert_eq!(dense(&[1.0, 2.0, 2.0, 4.0, 3.0, 6.0], &[1.0, 0.0, 0.0]), None);
    }
}
