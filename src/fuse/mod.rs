//! Turns a routine into loops over buffers planned once.

mod segment;

pub use segment::{Lane, Segment, Test};
