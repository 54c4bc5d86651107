//! Runs compiled methods: limits, status, trace and cancellation; `auto`; the search for counterexamples.

pub(crate) mod auto;
mod auto_descent;
mod auto_notes;
mod carry;
mod checkpoint;
mod draft;
mod history;
pub(crate) mod hypotheses;
mod layout;
mod outcome;
mod plan;
mod runner;
mod state;
mod terrain;

pub use draft::Draft;
pub use layout::constant_value;
pub use outcome::*;
pub use plan::{Backend, Plan, Target};
pub use runner::{Control, Runner};
