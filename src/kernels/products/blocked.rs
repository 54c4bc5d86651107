//! Rows of the product of two large matrices, which faer blocks for the cache.

use faer::linalg::matmul::matmul;
use faer::{Accum, MatMut, MatRef, Par};

/// The sizes of a product, none of them 0, and which of its factors are stored as their transposes.
#[derive(Clone, Copy, Debug, PartialEq, Eq, Hash)]
pub struct Operands {
    pub rows: usize,
    pub inner: usize,
    pub cols: usize,
    pub transposed: [bool; 2],
}

/// The whole rows from entry `first` on.
pub fn blocked_rows(sizes: Operands, left: &[f64], right: &[f64], first: usize, out: &mut [f64]) {
    let Operands { rows, inner, cols, transposed } = sizes;
    let matrix = |entries, rows, cols, is_transposed| match is_transposed {
        true => MatRef::from_column_major_slice(entries, rows, cols),
        false => MatRef::from_row_major_slice(entries, rows, cols),
    };
    assert!(first.is_multiple_of(cols));
    let count = out.len() / cols;
    let left = matrix(left, rows, inner, transposed[0]).subrows(first / cols, count);
    let out = MatMut::from_row_major_slice_mut(out, count, cols);
    matmul(out, Accum::Replace, left, matrix(right, inner, cols, transposed[1]), 1.0, Par::Seq);
}
