//! Runs compiled methods: limits, status, trace and cancellation; `auto`; the search for counterexamples.

mod outcome;

pub use outcome::*;
