//! The public interface: compile a program, run its solves, call its operators.

mod claims;
mod function;
mod instance;
mod options;
mod program;
mod refine;
mod schedule;
mod solver;
mod source;
#[cfg(test)]
mod tests;

pub use function::Function;
pub use options::{Options, RunOptions};
pub use program::Program;
pub use solver::Solver;
