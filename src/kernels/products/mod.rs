//! Ranges of the product of a matrix and a vector, or of two matrices.
//!
//! Each entry of a product is added up in an order that depends only on the matrices, so it is the same
//! however the range is cut.

mod dense;
mod matrices;
mod sparse;
#[cfg(test)]
mod tests;

pub use dense::{dense_columns, dense_rows};
pub use matrices::matrix_entries;
pub use sparse::SparseProduct;
