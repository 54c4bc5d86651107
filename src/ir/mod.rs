//! A typed graph of array operations, with its simplifications, derivatives and reference interpreter.

mod op;
mod routine;

pub use op::*;
pub use routine::*;
