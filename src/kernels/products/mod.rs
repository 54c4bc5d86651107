//! Ranges of the product of a matrix and a vector.
//!
//! Each entry of a product is added up in an order that depends only on the matrix, so it is the same
//! however the range is cut.

mod dense;
mod sparse;
#[cfg(test)]
mod tests;

pub use dense::{dense_columns, dense_rows};
pub use sparse::SparseProduct;
