//! Text to tree. Only this stage knows pest.

pub mod tree;
