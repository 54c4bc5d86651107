//! A file as a whole: its statements, the iterations of its methods, and the jobs and runs of its solves.

mod body;
mod clauses;
mod export;
mod import;
mod job;
mod lower;
mod method;
mod require;
mod run;
mod sets;
mod solve;
mod statement;
mod sweep;
mod variation;

pub use export::Export;
pub use import::gather;
pub use job::{Driver, Iteration, Job, PlannedRun};

use crate::eval::{Checker, Document, Written};
use crate::ir::Graph;
use crate::source::Result;

/// After this many passes, all parameters are built in.
const MOST_RESTARTS: usize = 32;

/// Checks the declarations, and hands the result to `then`. It recurses as deep as `limits::CALL_DEPTH`.
pub fn check<T>(input: Document, graph: impl Fn() -> Graph, then: impl Fn(&mut Checker) -> Result<T>) -> Result<T> {
    let mut pinned = Vec::new();
    for _ in (0..MOST_RESTARTS).filter(|_| input.live) {
        let g = graph();
        let mut checker = Checker::new(&g, Document { pinned: &pinned, ..input });
        let is_sound = checker.declare_all().is_ok() && checker.pinned_parameters().is_empty();
        let result = is_sound.then(|| then(&mut checker));
        match (checker.pinned_parameters(), result) {
            (more, _) if !more.is_empty() => pinned.extend(more),
            (_, Some(Ok(result))) => return Ok(result),
            // A closed form may need a constant; and a true mistake reads as it does in a `Program`.
            _ => break,
        }
    }
    let attempt = |written| {
        let g = graph();
        let mut checker = Checker::new(&g, Document { live: false, written, ..input });
        let result = checker.declare_all().and_then(|()| then(&mut checker));
        (result, checker.demands.unmet, checker.demands.reads_forms || g.has_inner_solves())
    };
    // A prox or a derivative may need a closed form that a table hides.
    let (result, unmet, _) = match attempt(input.written) {
        (result, Some(Written::Short), wants_forms) if wants_forms || result.is_err() => attempt(Written::Short),
        first => first,
    };
    match result {
        Err(error) if unmet.is_some() && error.kind() == crate::Kind::Mistake => {
            attempt(Written::Long).0.map_err(|_| error)
        }
        result => result,
    }
}

impl Checker<'_> {
    fn pinned_parameters(&self) -> Vec<String> {
        let pinned =
            self.declared.parameters.iter().filter(|own| own.is_input && self.demands.pinned.contains(&own.node));
        pinned.map(|own| own.name.clone()).collect()
    }
}
