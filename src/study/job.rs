//! What checking a solve gives: the graph of each distinct iteration, and the numbers of each run.

use crate::eval::value::Shown;
use crate::ir::{Map, Node};
use crate::model::{Inclusion, Space};
use crate::problem::Objective;
use crate::source::{Diagnostic, Span};

#[derive(Default)]
pub struct Study {
    pub jobs: Vec<Job>,
    pub runs: Vec<PlannedRun>,
}

/// One run, before it is made.
pub struct PlannedRun {
    pub job: usize,
    pub solve: String,
    pub case: Option<String>,
    pub method: String,
    pub label: Option<String>,
    pub arguments: Vec<(String, Shown)>,
    pub settings: Vec<(String, Shown)>,
    /// The values of the job's `inputs`.
    pub inputs: Vec<f64>,
    /// These depend on parameters at most. A scalar point is the constant element.
    pub start: Node,
    pub previous: Node,
    pub tol: Node,
    pub limit: Node,
    pub seed: Node,
}

/// The inputs that stand for the state of a run between two iterations.
#[derive(Clone, Copy)]
pub struct Leaves {
    pub x: Node,
    pub previous: Node,
    pub start: Node,
    /// Its largest entry, which spares a routine that needs no more a copy of it.
    pub start_size: Node,
    /// The iterations done.
    pub done: Node,
    pub seconds: Node,
    pub residual: Node,
    pub seed: Node,
}

/// A method on a problem, with a stop rule and what to show. Runs that differ only in numbers share one.
pub struct Job {
    /// The space of the result. The iterate may be longer, with the result first.
    pub space: Space,
    /// Where the solve names its method.
    pub span: Span,
    pub leaves: Leaves,
    /// The scalars that differ between its runs.
    pub inputs: Vec<Node>,
    /// The problem's residual at `leaves.x`, as the iteration computes it and as a status needs it.
    pub residual: Node,
    pub strict_residual: Node,
    /// A part of it that costs far less than the whole.
    pub least_residual: Option<Node>,
    /// For a named method, that residual beside its own terms.
    pub relative_residual: Option<Node>,
    pub objective: Option<Objective>,
    /// Of the leaves and the iteration's `kept`, after an iteration.
    pub rule: Option<Node>,
    pub shows: Vec<(String, Shown)>,
    pub driver: Driver,
}

pub enum Driver {
    Method(Iteration),
    /// With `has_parts`, a zero of the inclusion is only a compromise unless the parts have a common solution.
    Auto {
        inclusion: Inclusion,
        residual: Map,
        has_parts: bool,
    },
}

pub struct Iteration {
    pub next: Node,
    /// Whether `next` is what the method returns, and its own iterate only a state.
    pub returns: bool,
    /// Whether a `stop if` holds, so that this iteration has no effect and is the last.
    pub stop: Option<Node>,
    pub before_stop: Vec<Node>,
    /// The next iterate less this one.
    pub step: Node,
    /// The Euclidean length of the step. Where only a block changes, it costs only that block.
    pub length: Node,
    pub states: Vec<State>,
    /// Leaves that hold a value of the last iteration, with that value.
    pub kept: Vec<(Node, Node)>,
    /// The leaf for the length of the last step, which is among `kept` if anything reads it.
    pub change: Node,
    /// Conditions that only a run can decide, with the warning for each.
    pub requirements: Vec<(Node, Diagnostic)>,
}

pub struct State {
    pub name: String,
    pub leaf: Node,
    /// Of the leaves and earlier states.
    pub first: Node,
    pub next: Node,
}
