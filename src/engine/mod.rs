//! Runs compiled methods: limits, status, trace and cancellation, and `auto`.

pub(crate) mod auto;
mod carry;
mod checkpoint;
mod draft;
mod history;
mod layout;
mod outcome;
mod plan;
mod runner;
mod state;
mod terrain;

pub use draft::Draft;
pub use layout::constant_value;
pub use outcome::*;
pub use plan::{Backend, JobPlan, Toolchain};
pub use runner::{Runner, Supervision};
