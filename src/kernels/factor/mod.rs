//! Factorisations of dense and sparse matrices, and solves with them.

pub mod dense;
pub mod inverse;
mod orthogonal;
mod pivoted;
mod scales;
pub mod sparse;
pub mod unpivoted;
