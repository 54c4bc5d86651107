//! Numbers, arrays and functions of a coordinate: arithmetic, indices, loops and integrals.

pub mod arithmetic;
pub mod comprehension;
pub mod index;
pub mod integral;
mod matrix;
pub mod origin;
mod quadrature;
