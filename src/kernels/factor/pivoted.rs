//! Sparse LU with row pivoting.
//!
//! Any row may become a pivot, so one dense row would fill the factors. It is cut into a chain of short rows, each of
//! which hands its partial sum to the next through a new unknown.

use faer::dyn_stack::{MemBuffer, MemStack};
use faer::sparse::SparseColMatRef;
use faer::sparse::linalg::{LuError, SupernodalThreshold, colamd, lu};
use faer::{Conj, Par};

use super::sparse::{column, symbolic};
use crate::kernels::buffer::no_memory;
use crate::kernels::{Pattern, Sparse, check_memory};
use crate::source::{Diagnostic, Result};

const WHAT: &str = "the factorisation of this sparse matrix";

pub(super) struct SparseLu {
    symbolic: lu::SymbolicLu<u32>,
    numeric: lu::NumericLu<u32, f64>,
    scratch: MemBuffer,
    /// A right-hand side with the new rows.
    padded: Vec<f64>,
}

fn refused<E>(_: E) -> Diagnostic {
    no_memory(WHAT)
}

impl SparseLu {
    /// Factorises the square matrix with `entry` of each stored entry. None if its pattern alone makes it singular.
    pub fn new(matrix: &Sparse, entry: impl Fn(usize, usize, f64) -> f64) -> Result<Option<Self>> {
        // The lists below abort where faer would refuse.
        check_memory(12 * (matrix.stored() + matrix.rows()), WHAT)?;
        let n = matrix.rows();
        let dense_from = (2 * n.isqrt()).max(8 * matrix.stored() / n).max(128);
        let control = colamd::Control { dense_col: dense_from as f64 / n as f64, ..Default::default() };
        let (pattern, values) = by_columns(&stretched(matrix, dense_from, control, entry)?);
        // The simplicial kernel panics on an exactly zero pivot; the supernodal one gives infinities.
        let parameters = lu::LuSymbolicParams {
            colamd_params: control,
            supernodal_flop_ratio_threshold: SupernodalThreshold::FORCE_SUPERNODAL,
            ..Default::default()
        };
        let analysis = lu::factorize_symbolic_lu(symbolic(&pattern), parameters).map_err(refused)?;
        let factoring = analysis.factorize_numeric_lu_scratch::<f64>(Par::Seq, Default::default());
        let solving = analysis.solve_in_place_scratch::<f64>(1, Par::Seq);
        let mut scratch = MemBuffer::try_new(factoring.or(solving)).map_err(refused)?;
        let (mut numeric, padded) = (lu::NumericLu::new(), vec![0.0; pattern.lines()]);
        let (entries, stack) = (SparseColMatRef::new(symbolic(&pattern), &values), MemStack::new(&mut scratch));
        match analysis.factorize_numeric_lu(&mut numeric, entries, Par::Seq, stack, Default::default()) {
            Ok(_) => Ok(Some(Self { symbolic: analysis, numeric, scratch, padded })),
            Err(LuError::SymbolicSingular { .. }) => Ok(None),
            Err(error) => Err(refused(error)),
        }
    }

    pub fn solve(&mut self, rhs: &mut [f64], transposed: bool) {
        self.padded[..rhs.len()].copy_from_slice(rhs);
        self.padded[rhs.len()..].fill(0.0);
        let factors = lu::LuRef::new_unchecked(&self.symbolic, &self.numeric);
        let (x, stack) = (column(&mut self.padded), MemStack::new(&mut self.scratch));
        if transposed {
            factors.solve_transpose_in_place_with_conj(Conj::No, x, Par::Seq, stack);
        } else {
            factors.solve_in_place_with_conj(Conj::No, x, Par::Seq, stack);
        }
        rhs.copy_from_slice(&self.padded[..rhs.len()]);
    }
}

fn by_columns(transposed: &Sparse) -> (Pattern, Vec<f64>) {
    let mut pattern = Pattern::new(transposed.cols());
    (0..transposed.rows()).for_each(|j| pattern.push(transposed.row(j).0.iter().copied()));
    (pattern, transposed.entries().map(|(.., value)| value).collect())
}

/// The transpose of the matrix with its dense rows cut. The new rows and unknowns come last.
fn stretched(
    matrix: &Sparse,
    dense_from: usize,
    control: colamd::Control,
    entry: impl Fn(usize, usize, f64) -> f64,
) -> Result<Sparse> {
    let n = matrix.rows();
    let is_dense = |i: usize| matrix.row(i).0.len() > dense_from;
    let dense_rows: Vec<usize> = (0..n).filter(|&i| is_dense(i)).collect();
    let others = matrix.entries().filter(|&(i, ..)| !is_dense(i as usize));
    let mut entries: Vec<_> = others.map(|(i, j, value)| (j, i, entry(i as usize, j as usize, value))).collect();
    if dense_rows.is_empty() {
        return Ok(Sparse::from_entries(n, n, entries));
    }
    // A piece holds columns that are eliminated at about the same time, so it links little that was not linked.
    let pattern = by_columns(&Sparse::from_entries(n, n, entries.clone())).0;
    let (mut order, mut step) = (vec![0; n], vec![0; n]);
    let mut scratch = MemBuffer::try_new(colamd::order_scratch::<u32>(n, n, pattern.stored())).map_err(refused)?;
    colamd::order(&mut order, &mut step, symbolic(&pattern), control, MemStack::new(&mut scratch)).map_err(refused)?;
    let piece = |j: u32| step[j as usize] as usize / (2 * dense_rows.len()).max(8);
    let mut size = n as u32;
    for &i in &dense_rows {
        let (columns, values) = matrix.row(i);
        let mut terms: Vec<(u32, f64)> = columns.iter().copied().zip(values.iter().copied()).collect();
        terms.sort_by_key(|&(j, _)| piece(j));
        let mut row = i as u32;
        for (position, run) in terms.chunk_by(|a, b| piece(a.0) == piece(b.0)).enumerate() {
            if position > 0 {
                entries.extend([(size, row, 1.0), (size, size, -1.0)]);
                (row, size) = (size, size + 1);
            }
            entries.extend(run.iter().map(|&(j, value)| (j, row, entry(i, j as usize, value))));
        }
    }
    Ok(Sparse::from_entries(size as usize, size as usize, entries))
}

#[cfg(test)]
mod tests {
    use super::*;

    #[test]
    fn no_row_stays_dense() {
        let border = (1..1000).flat_map(|k| [(0, k, 1.0), (k, 0, 1.0), (k, k, 2.0)]);
        let arrow = Sparse::from_entries(1000, 1000, border.collect());
        let cut = stretched(&arrow, 128, Default::default(), |_, _, value| value).unwrap().transposed();
        assert!(cut.rows() < 1200 && (0..cut.rows()).all(|i| cut.row(i).0.len() <= 10));
    }
}
