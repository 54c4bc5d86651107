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
mod watchdog;

pub use draft::Draft;
pub use layout::constant_value;
pub use outcome::*;
pub use plan::{Backend, JobPlan, Toolchain};
pub use runner::{Runner, Supervision};
pub use watchdog::with_watchdog;
