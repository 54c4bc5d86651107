//! Operators, families of them, and sets.

mod chosen;
pub mod constants;
pub mod count;
pub mod family;
mod functions;
mod operators;
pub mod sketch;
