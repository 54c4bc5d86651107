//! Numerical routines on plain slices. Only this stage knows CPU features and faer.
#![allow(unsafe_code)]

mod buffer;
pub mod factor;
pub mod halt;
mod lanczos;
mod lanes;
pub mod maths;
mod pattern;
mod places;
pub mod products;
pub mod projections;
pub mod quadrature;
pub mod random;
pub mod runs;
mod sparse;
pub mod vector;

pub use buffer::{Buffer, check_entries, check_memory};
pub use lanczos::{largest_eigenvalue, least_direction};
pub use pattern::Pattern;
pub use places::{Places, Tally};
pub use sparse::Sparse;
