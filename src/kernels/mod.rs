//! Numerical routines on plain slices. Only this stage knows CPU features and faer.
#![allow(unsafe_code)]

mod buffer;
mod lanes;
pub mod maths;
pub mod products;
mod sparse;

pub use buffer::{Buffer, check_entries};
pub use sparse::Sparse;
