//! Runs compiled methods: limits, status, trace and cancellation; `auto`; the search for counterexamples.

pub(crate) mod auto;
mod auto_notes;
mod outcome;

pub use outcome::*;
