//! A file as a whole: its statements, the iterations of its methods, and the jobs and runs of its solves.

mod clauses;
mod export;
mod job;
mod lower;
mod method;
mod solve;
mod statement;
mod sweep;
mod trial;

pub use export::Export;
pub use job::{Driver, Iteration, Job, Trial};

use crate::diagnostic::Result;
use crate::eval::{Checker, Frozen, Input};
use crate::ir::Graph;

/// After this many parameters were frozen one by one, all are.
const MOST_RESTARTS: usize = 32;

/// Checks the declarations, and hands the result to `then`. It recurses as deep as `limits::CALL_DEPTH`.
pub fn check<T>(input: Input, then: impl Fn(&mut Checker) -> Result<T>) -> Result<T> {
    let mut frozen = Frozen { all: !input.live, ..Frozen::default() };
    loop {
        let g = Graph::default();
        let mut checker = Checker::new(&g, input, &frozen);
        let result = checker.declare_all().and_then(|()| then(&mut checker));
        if result.is_ok() || frozen.all {
            return result;
        }
        let wanted = checker.parameters_to_freeze();
        drop(checker);
        frozen.all = wanted.is_empty() || frozen.names.len() >= MOST_RESTARTS;
        frozen.names.extend(wanted);
    }
}
