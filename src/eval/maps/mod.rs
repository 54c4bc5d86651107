//! Operators, families of them, and sets.

pub mod constants;
pub mod count;
mod family;
mod operators;
pub mod sketch;
