//! Solves with a matrix that the user gave, which may be badly scaled, singular or not square.

use super::dense::DenseLu;
use super::orthogonal::Pseudoinverse;
use super::pivoted::SparseLu;
pub use super::scales::Matrix;
use super::scales::{Scales, largest_or_nan, unit_scale};
use crate::kernels::check_memory;
use crate::kernels::random::patternless;
use crate::source::{Diagnostic, Result};

/// Past this condition number, in the best units found, the rounding of its entries could make a matrix singular.
const SINGULAR: f64 = 0.2 / f64::EPSILON;
/// Residuals, as shares of their equations' terms: one that needs no correction, and the most that is accepted.
const ROUNDING: f64 = 1e-14;
const ACCEPTED: f64 = 1e-10;
const MOST_CORRECTIONS: usize = 5;
const MOST_RESCALINGS: usize = 4;
const LARGEST_MADE_DENSE: usize = 2_000;

#[derive(Clone, Debug)]
pub enum Fault {
    Singular,
    /// The residual stayed above what rounding explains.
    Inaccurate,
    Memory(Diagnostic),
}

impl From<Diagnostic> for Fault {
    fn from(error: Diagnostic) -> Self {
        Fault::Memory(error)
    }
}

/// The inverse of a square matrix, or the pseudo-inverse of another.
pub struct Inverse {
    scales: Scales,
    /// Whether the matrix looked singular in the units first tried.
    is_rescaled: bool,
    factors: Factorisation,
    residual: Vec<f64>,
    correction: Vec<f64>,
}

enum Factorisation {
    None,
    Dense(DenseLu),
    Sparse(Box<SparseLu>),
    Orthogonal(Box<Pseudoinverse>),
}

impl Inverse {
    /// Room for a matrix, to be given to `factor`. Only a dense one may be other than square.
    pub fn new(rows: usize, cols: usize) -> Result<Self> {
        check_memory(4 * (rows + cols), "`linsolve` with this matrix")?;
        let (residual, correction) = (vec![0.0; rows], vec![0.0; cols]);
        Ok(Self {
            scales: Scales::new(rows, cols),
            is_rescaled: false,
            factors: Factorisation::None,
            residual,
            correction,
        })
    }

    /// The entries are finite.
    pub fn factor(&mut self, matrix: Matrix) -> Result<(), Fault> {
        let (rows, cols) = (self.residual.len(), self.correction.len());
        self.scales.fit(matrix);
        self.is_rescaled = false;
        let mut outcome = if rows == cols { self.factor_square(matrix) } else { Err(Fault::Inaccurate) };
        if matches!(outcome, Err(Fault::Singular)) && self.scales.fit_means(matrix) {
            self.is_rescaled = true;
            outcome = self.factor_square(matrix).map_err(|fault| match fault {
                Fault::Inaccurate => Fault::Singular,
                other => other,
            });
        }
        // Reflections also serve the rare square matrix whose entries grow under elimination.
        let is_small = matches!(matrix, Matrix::Dense { .. }) || rows <= LARGEST_MADE_DENSE;
        if !(matches!(outcome, Err(Fault::Inaccurate)) && is_small) {
            return outcome;
        }
        self.factors = Factorisation::None;
        let factors = Pseudoinverse::new(matrix, &mut self.scales)?;
        if rows == cols && factors.rank() < rows {
            return Err(Fault::Singular);
        }
        self.factors = Factorisation::Orthogonal(Box::new(factors));
        Ok(())
    }

    /// The sizes of the entries may not show the unknowns' units. Those of a solution do, so a matrix that looks
    /// singular is tried again in them, for as long as that helps.
    fn factor_square(&mut self, matrix: Matrix) -> Result<(), Fault> {
        let mut earlier = f64::INFINITY;
        for _ in 0..=MOST_RESCALINGS {
            self.eliminate(matrix, 0.0)?;
            let mut condition = self.condition(matrix)?;
            if condition < SINGULAR {
                return Ok(());
            }
            if !condition.is_finite() {
                // A zero pivot leaves no solution to learn from.
                self.eliminate(matrix, 4.0 * f64::EPSILON)?;
                condition = self.condition(matrix)?;
            }
            if !condition.is_finite() || condition > earlier / 100.0 {
                break;
            }
            (earlier, self.is_rescaled) = (condition, true);
            for (scale, size) in self.scales.columns.iter_mut().zip(&self.correction) {
                *scale /= unit_scale(size.abs().max(1.0));
            }
            self.scales.fit_rows(matrix);
        }
        Err(Fault::Singular)
    }

    /// Factorises the scaled matrix, with each entry changed by a share of up to `jitter`.
    fn eliminate(&mut self, matrix: Matrix, jitter: f64) -> Result<(), Fault> {
        let (n, scales) = (self.residual.len(), &self.scales);
        let entry = |i, j, value| {
            let scaled = scales.applied(i, j, value);
            if jitter == 0.0 { scaled } else { scaled * (1.0 + jitter * patternless(i * n + j)) }
        };
        let kept = match std::mem::replace(&mut self.factors, Factorisation::None) {
            Factorisation::Dense(lu) => Some(lu),
            _ => None,
        };
        self.factors = match matrix {
            Matrix::Sparse(matrix) => {
                Factorisation::Sparse(Box::new(SparseLu::new(matrix, entry)?.ok_or(Fault::Singular)?))
            }
            Matrix::Dense { .. } => {
                let mut lu = kept.map_or_else(|| DenseLu::new(n), Ok)?;
                let slots = lu.matrix(n);
                (0..n).for_each(|i| matrix.each_in_row(i, |j, value| slots[j * n + i] = entry(i, j, value)));
                lu.factor();
                Factorisation::Dense(lu)
            }
        };
        Ok(())
    }

    /// The largest row sum of the scaled matrix's inverse, by a step of Hager's estimate. Leaves in `correction` a
    /// solution of that size.
    fn condition(&mut self, matrix: Matrix) -> Result<f64, Fault> {
        let Self { scales, factors, residual: unscaled, correction: x, .. } = self;
        x.iter_mut().enumerate().for_each(|(i, x)| *x = patternless(i));
        factors.solve_square(x, false);
        let size = largest_or_nan(x);
        let Some(peak) = x.iter().position(|x| x.abs() == size && size.is_finite()) else { return Ok(f64::INFINITY) };
        unscaled.iter_mut().zip(x.iter().zip(&scales.columns)).for_each(|(own, (x, scale))| *own = x / size * scale);
        let miss = |i: usize| (scales.rows[i] * matrix.row_times(i, unscaled).0 - patternless(i) / size).abs();
        if (0..x.len()).any(|i| miss(i) > ACCEPTED) {
            return Err(Fault::Inaccurate);
        }
        x.fill(0.0);
        x[peak] = 1.0;
        factors.solve_square(x, true);
        x.iter_mut().enumerate().for_each(|(i, x)| *x = if *x == 0.0 { patternless(i) } else { x.signum() });
        factors.solve_square(x, false);
        Ok(largest_or_nan(x))
    }

    /// `matrix` is the one last factorised. A solution that overflows, or an undefined `rhs`, is no fault.
    pub fn solve(&mut self, matrix: Matrix, rhs: &[f64], out: &mut [f64]) -> Result<(), Fault> {
        self.residual.copy_from_slice(rhs);
        self.correct();
        out.copy_from_slice(&self.correction);
        self.refine(matrix, rhs, out)?;
        if self.is_rescaled {
            // Units that are far enough apart can let the rounding of `rhs` swamp the whole solution.
            for (i, change) in self.residual.iter_mut().enumerate() {
                *change = f64::EPSILON * patternless(i) * (matrix.row_times(i, out).1 + rhs[i].abs());
            }
            self.correct();
            if largest_or_nan(&self.correction) > 0.05 * largest_or_nan(out) {
                return Err(Fault::Singular);
            }
        }
        Ok(())
    }

    /// Corrects `x` while that halves the largest residual beside its own equation's terms.
    fn refine(&mut self, matrix: Matrix, rhs: &[f64], x: &mut [f64]) -> Result<(), Fault> {
        let (mut earlier, mut is_accepted) = (f64::INFINITY, false);
        for _ in 0..MOST_CORRECTIONS {
            let (mut share, mut size) = (0.0f64, 0.0f64);
            for (i, residual) in self.residual.iter_mut().enumerate() {
                let (product, terms) = matrix.row_times(i, x);
                let terms = terms + rhs[i].abs();
                if !terms.is_finite() {
                    return Ok(());
                }
                *residual = rhs[i] - product;
                share = share.max(residual.abs() / terms);
                size = size.max(terms * self.scales.rows[i]);
            }
            if share <= ROUNDING || (is_accepted && share > earlier / 2.0) {
                return Ok(());
            }
            (earlier, is_accepted) = (share, self.correct() <= ACCEPTED * size + f64::MIN_POSITIVE);
            x.iter_mut().zip(&self.correction).for_each(|(x, change)| *x += change);
        }
        if is_accepted { Ok(()) } else { Err(Fault::Inaccurate) }
    }

    /// Solves for `residual` into `correction`. Returns the scaled size of the part of it that a solution can remove.
    fn correct(&mut self) -> f64 {
        let Self { scales, factors, residual, correction, .. } = self;
        residual.iter_mut().zip(&scales.rows).for_each(|(entry, scale)| *entry *= scale);
        if let Factorisation::Orthogonal(factors) = factors {
            return factors.solve(residual, scales, correction);
        }
        correction.copy_from_slice(residual);
        factors.solve_square(correction, false);
        correction.iter_mut().zip(&scales.columns).for_each(|(entry, scale)| *entry *= scale);
        largest_or_nan(residual)
    }
}

impl Factorisation {
    fn solve_square(&mut self, rhs: &mut [f64], transposed: bool) {
        match self {
            Factorisation::Dense(lu) if transposed => lu.solve_transposed(rhs),
            Factorisation::Dense(lu) => lu.solve(rhs),
            Factorisation::Sparse(lu) => lu.solve(rhs, transposed),
            Factorisation::None | Factorisation::Orthogonal(_) => rhs.fill(f64::NAN),
        }
    }
}

#[cfg(test)]
mod tests {
    use super::*;
    use crate::kernels::Sparse;

    fn solved(matrix: Matrix, rhs: &[f64], cols: usize) -> Result<Vec<f64>, Fault> {
        let (mut inverse, mut out) = (Inverse::new(rhs.len(), cols)?, vec![0.0; cols]);
        inverse.factor(matrix)?;
        inverse.solve(matrix, rhs, &mut out).map(|()| out)
    }

    fn dense(entries: &[f64], rhs: &[f64]) -> Result<Vec<f64>, Fault> {
        let cols = entries.len() / rhs.len();
        solved(Matrix::Dense { entries, cols }, rhs, cols)
    }

    fn sparse(matrix: &[f64], rhs: &[f64]) -> Result<Vec<f64>, Fault> {
        let n = rhs.len();
        let entries = matrix.iter().enumerate().filter(|(_, value)| **value != 0.0);
        let entries = entries.map(|(k, &value)| ((k / n) as u32, (k % n) as u32, value)).collect();
        solved(Matrix::Sparse(&Sparse::from_entries(n, n, entries)), rhs, n)
    }

    fn table(rows: usize, cols: usize, entry: impl Fn(usize, usize) -> f64) -> Vec<f64> {
        (0..rows * cols).map(|k| entry(k / cols, k % cols)).collect()
    }

    fn times(matrix: &[f64], x: &[f64]) -> Vec<f64> {
        matrix.chunks(x.len()).map(|row| row.iter().zip(x).map(|(a, b)| a * b).sum()).collect()
    }

    /// Of both signs, up to 1 in size.
    fn noise(seed: usize, i: usize, j: usize) -> f64 {
        (1e3 * patternless((seed << 24) + (i << 12) + j)).sin()
    }

    /// From 1e-9 to 1e9.
    fn unit(seed: usize, k: usize) -> f64 {
        10f64.powf(9.0 * noise(seed + 1000, k, 0))
    }

    #[track_caller]
    fn assert_near(found: Result<Vec<f64>, Fault>, expected: &[f64], share: f64) {
        let found = found.unwrap();
        let is_near = found.iter().zip(expected).all(|(a, b)| (a - b).abs() <= share * b.abs());
        assert!(is_near, "{found:?} is not {expected:?}");
    }

    #[test]
    fn units_do_not_make_a_matrix_singular() {
        for seed in 0..240 {
            let n = [1, 2, 3, 7, 40, 150][seed % 6];
            // Dominant along a shifted diagonal, so that it needs pivoting.
            let entry = |i: usize, j: usize| match seed / 6 % 4 {
                _ if (i + 1) % n == j => 3.0,
                0 => noise(seed, i, j) / n as f64,
                1 => f64::from(i == j || i + 2 == j),
                2 => f64::from(j < i) / n as f64,
                _ => f64::from(i == 0) / n as f64 + f64::from(j == 0),
            };
            let matrix = table(n, n, |i, j| unit(seed, i) * entry(i, j) * unit(seed, n + j));
            let planted = table(1, n, |_, j| patternless(j) / unit(seed, n + j));
            let rhs = times(&matrix, &planted);
            assert_near(dense(&matrix, &rhs), &planted, 1e-10);
            assert_near(sparse(&matrix, &rhs), &planted, 1e-10);
        }
        let absorbed = [1.0, 1.0, 1.0, 1.0, 1e-20, 0.0, 1.0, 0.0, 1e-20];
        assert_near(dense(&absorbed, &[2e20, 2.0, 2.0]), &[1.0, 1e20, 1e20], 1e-12);
    }

    #[test]
    fn nor_do_they_along_a_chain() {
        for (seed, n) in [100, 1000, 3000, 3000, 30000].into_iter().enumerate() {
            let links = (1..n).flat_map(|k| [(k, k - 1, -1.0), (k - 1, k, -1.0)]);
            let diagonal = (0..n).map(|k| (k, k, if seed % 2 == 0 { 4.0 } else { 2.0 }));
            let in_units = |(i, j, entry)| (i as u32, j as u32, unit(seed, i) * entry * unit(seed, n + j));
            let matrix = Sparse::from_entries(n, n, links.chain(diagonal).map(in_units).collect());
            let (planted, mut rhs) = (table(1, n, |_, j| patternless(j) / unit(seed, n + j)), vec![0.0; n]);
            matrix.multiply(&planted, &mut rhs);
            assert_near(solved(Matrix::Sparse(&matrix), &rhs, n), &planted, 1e-7);
        }
    }

    #[test]
    fn refuses_singular_matrices_in_any_units() {
        let refuses = |matrix: &[f64], n: usize| {
            let rhs = table(1, n, |_, j| patternless(j));
            [dense(matrix, &rhs), sparse(matrix, &rhs)].iter().all(|found| matches!(found, Err(Fault::Singular)))
        };
        let tenths = [0.1, 0.2, 0.3, 0.4, 0.5, 0.6, 0.7, 0.8, 0.9];
        for matrix in [tenths, [0.0; 9], [1.0; 9], [1.0, 0.0, 0.0, 0.0, 1.0, 0.0, 0.0, 1.0, 0.0]] {
            assert!(refuses(&matrix, 3));
        }
        for seed in 0..600 {
            let n = [2, 3, 4, 10, 40][seed % 5];
            let product = |i, j| (1..n).map(|k| noise(seed, i, k) * noise(seed, n + j, k)).sum();
            let link = |k: usize| if k == 0 || k == n { 0.0 } else { 2.0 + noise(seed, k, 0) };
            let laplacian = |i: usize, j: usize| match i.abs_diff(j) {
                0 => link(i) + link(i + 1),
                1 => -link(i.max(j)),
                _ => 0.0,
            };
            let entry = |i, j| if seed / 5 % 2 == 0 { product(i, j) } else { laplacian(i, j) };
            let units = |i, j| if seed / 10 % 2 == 0 { 1.0 } else { unit(seed, i) * unit(seed, n + j) };
            assert!(refuses(&table(n, n, |i, j| entry(i, j) * units(i, j)), n), "seed {seed}");
        }
    }

    #[test]
    fn a_condition_that_no_pivot_shows_is_found() {
        let matrix = table(80, 80, |i, j| if i == j { 1.0 } else { -f64::from(i < j) });
        let rhs = times(&matrix, &table(1, 80, |_, j| patternless(j)));
        assert!(matches!((dense(&matrix, &rhs), sparse(&matrix, &rhs)), (Err(Fault::Singular), Err(Fault::Singular))));
        let hilbert = table(10, 10, |i, j| 1.0 / (i + j + 1) as f64);
        assert_near(dense(&hilbert, &times(&hilbert, &[1.0; 10])), &[1.0; 10], 1e-2);
    }

    #[test]
    fn growth_under_elimination_costs_no_accuracy() {
        let matrix = table(150, 150, |i, j| if i == j || j == 149 { 1.0 } else { -0.99 * f64::from(j < i) });
        let planted = table(1, 150, |_, j| patternless(j));
        assert_near(dense(&matrix, &times(&matrix, &planted)), &planted, 1e-11);
        assert_near(sparse(&matrix, &times(&matrix, &planted)), &planted, 1e-11);
    }

    #[test]
    fn least_squares_are_accurate_in_any_units() {
        assert_near(dense(&[1.0, 0.0, 1.0, 1.0, 1.0, 2.0], &[6.0, 0.0, 0.0]), &[5.0, -3.0], 1e-14);
        let years = table(31, 3, |i, j| (1990.0 + i as f64).powi(j as i32));
        assert_near(dense(&years, &table(31, 1, |i, _| (i as f64 - 10.0).powi(2))), &[4e6, -4e3, 1.0], 1e-9);
        for seed in 0..40 {
            let matrix = table(20, 6, |i, j| noise(seed, i, j) * unit(seed, j));
            let planted = table(1, 6, |_, j| patternless(j) / unit(seed, j));
            assert_near(dense(&matrix, &times(&matrix, &planted)), &planted, 1e-11);
        }
    }

    /// What lies in the row space is the shortest with its image, and rows in equal pairs average their right sides.
    #[test]
    fn a_deficient_problem_gets_its_shortest_solution() {
        assert_near(dense(&[3.0, 4.0], &[25.0]), &[3.0, 4.0], 1e-14);
        assert_near(dense(&[0.0; 6], &[1.0, 2.0]), &[0.0; 3], 0.0);
        assert_near(dense(&[1.0, 1.0, 1.0, 10.0, 10.0, 10.0], &[303.0, 0.0]), &[1.0; 3], 1e-13);
        for seed in 0..200 {
            let (rows, cols, rank) = [(8, 3, 2), (4, 9, 2), (60, 20, 7), (20, 50, 6), (2000, 5, 4)][seed % 5];
            let right = |k, j| noise(seed + 500, k, j);
            let matrix = table(rows, cols, |i, j| (0..rank).map(|k| noise(seed, i / 2, k) * right(k, j)).sum());
            let planted = table(1, cols, |_, j| (0..rank).map(|k| right(k, j)).sum());
            let image = times(&matrix, &planted);
            let rhs = table(rows, 1, |i, _| image[i] + if i % 2 == 0 { 1.0 } else { -1.0 });
            assert_near(dense(&matrix, &rhs), &planted, 1e-7);
        }
    }

    #[test]
    fn a_repeated_column_shares_its_coefficient_in_any_units() {
        for (seed, rows) in (0..40).zip([3, 30].into_iter().cycle()) {
            let matrix =
                table(rows, 4, |i, j| noise(seed, i, j % 3) * unit(seed, j % 3) * if j == 3 { 3.0 } else { 1.0 });
            let planted = table(1, 4, |_, j| if j == 3 { 3.0 } else { 1.0 } / unit(seed, j % 3));
            assert_near(dense(&matrix, &times(&matrix, &planted)), &planted, 1e-9);
        }
    }
}
