//! Ranges of the product of a matrix and a vector, or of two matrices.
//!
//! Each entry of a product is added up in an order that depends only on the matrices, so it is the same
//! however the range is cut. `blocked_rows` and the additions of rows depend on the cut too.

mod blocked;
mod both;
mod dense;
mod matrices;
mod sparse;
#[cfg(test)]
mod tests;

pub use blocked::{Operands, blocked_rows};
pub use both::dense_both;
pub use dense::{add_dense_rows, dense_columns, dense_rows};
pub use matrices::matrix_entries;
pub use sparse::SparseProduct;
