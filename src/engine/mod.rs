//! Runs compiled methods: limits, status, trace and cancellation; `auto`; the search for counterexamples.

pub(crate) mod auto;
mod auto_notes;
pub(crate) mod hypotheses;
mod outcome;

pub use outcome::*;
