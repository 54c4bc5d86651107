//! What a run reports.

use std::fmt;

use crate::solvers::Cause;
use crate::source::Diagnostic;

/// How a run ended.
#[derive(Clone, Copy, Debug, PartialEq, Eq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Status {
    /// The point passed the test that `docs/auto.md` describes. For a named method, its residual is at most `tol`.
    Solved,
    /// The file's own rule ended the run, and the residual is above `tol`.
    Stopped,
    /// The run was out of iterations or time, or could get no further.
    Limit,
    /// A NaN or an infinity appeared, or the iterates ran off.
    Diverged,
    /// An inner step could not be done.
    Failed,
    /// A callback asked the run to stop.
    Interrupted,
}

impl Status {
    pub(crate) fn of(end: Cause) -> Self {
        match end {
            Cause::Met => Status::Solved,
            Cause::Rule => Status::Stopped,
            Cause::Limit | Cause::Descends | Cause::Apart | Cause::Rounding | Cause::Stalled => Status::Limit,
            Cause::Undefined | Cause::Runaway { .. } | Cause::Faded | Cause::Bottomless => Status::Diverged,
            Cause::Broken | Cause::Empty(_) | Cause::NotMonotone => Status::Failed,
            Cause::Interrupted => Status::Interrupted,
        }
    }
}

impl fmt::Display for Status {
    fn fmt(&self, f: &mut fmt::Formatter<'_>) -> fmt::Result {
        f.pad(match self {
            Status::Solved => "solved",
            Status::Stopped => "stopped",
            Status::Limit => "limit",
            Status::Diverged => "diverged",
            Status::Failed => "failed",
            Status::Interrupted => "interrupted",
        })
    }
}

/// A shown value or a method's argument.
#[derive(Clone, Debug, PartialEq)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub enum Value {
    /// A number; `true` is 1 and `false` is 0.
    Number(f64),
    /// A vector, or a function's values at the nodes.
    Vector(Vec<f64>),
    /// A matrix, by rows.
    Matrix(Vec<Vec<f64>>),
    /// The source text of something that is not numbers, such as a sequence.
    Text(String),
    /// Matrices of one size, each by rows.
    Stack(Vec<Vec<Vec<f64>>>),
}

/// Which run of a file this is.
#[derive(Clone, Debug, Default)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Label {
    /// The solve's name; `solve1`, `solve2`, ... by position when it has none.
    pub solve: String,
    /// The case's name.
    pub case: Option<String>,
    /// The method's name.
    pub method: String,
    /// The name that `as` gives the method in tables and legends.
    #[cfg_attr(feature = "serde", serde(default))]
    pub label: Option<String>,
    /// The arguments that the solve gives the method.
    pub arguments: Vec<(String, Value)>,
    /// This run's value for each `param` and clause that has an `each`, such as `start`.
    pub settings: Vec<(String, Value)>,
}

/// The figures of a finished run.
#[derive(Clone, Copy, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Outcome {
    /// How it ended.
    pub status: Status,
    /// Iterations done.
    pub iterations: u64,
    /// Calls of the operator; a Jacobian product is one, and so is a whole Jacobian.
    pub evaluations: u64,
    /// The problem's residual at the last iterate.
    pub residual: f64,
    /// The time spent iterating.
    pub seconds: f64,
    /// The factor by which one iteration shrank the residual, late in the run.
    pub rate: Option<f64>,
    /// Whether the run had ceased to make progress short of `tol`.
    pub stalled: bool,
}

/// The state of a run after some iteration.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Sample {
    /// Iterations done; 0 at the start.
    pub iteration: u64,
    /// Calls of the operator so far.
    pub evaluations: u64,
    /// Time spent iterating so far.
    pub seconds: f64,
    /// The problem's residual.
    pub residual: f64,
    /// The run's shown values that are numbers, in their order.
    pub show: Vec<f64>,
}

/// Everything that a run produced.
#[derive(Clone, Debug)]
#[cfg_attr(feature = "serde", derive(serde::Serialize, serde::Deserialize))]
#[non_exhaustive]
pub struct Run {
    /// The run's position in the file, from 0.
    pub index: usize,
    /// Which run this is.
    pub label: Label,
    /// Its status and figures.
    pub outcome: Outcome,
    /// The last finite iterate; a matrix's rows follow one another, and so do a product's parts.
    pub x: Vec<f64>,
    /// The sizes of `x`: `[m, n]` in `R^(m, n)`, `[c, m, n]` in `R^(c, m, n)`, and its length in any other space.
    #[cfg_attr(feature = "serde", serde(default))]
    pub shape: Vec<usize>,
    /// In a function space, the point at which each entry of `x` is held.
    pub nodes: Option<Vec<f64>>,
    /// The values of the `show` clauses.
    pub show: Vec<(String, Value)>,
    /// From `auto`, the multipliers of the constraints, in named groups.
    pub multipliers: Vec<(String, Vec<f64>)>,
    /// When refinement was asked for in a function space, the distance to the solution on twice the nodes.
    pub discretisation_error: Option<f64>,
    /// Sentences for the reader: why the run failed, what `auto` chose.
    pub notes: Vec<String>,
    /// Conditions of the method that failed on the way. They are not serialised.
    #[cfg_attr(feature = "serde", serde(skip))]
    pub warnings: Vec<Diagnostic>,
    /// The history, if it was asked for, thinned to a bounded length.
    pub trace: Vec<Sample>,
}

/// What a callback sees of a run in progress.
#[derive(Clone, Copy, Debug)]
#[non_exhaustive]
pub struct Progress<'a> {
    /// The run's position in the file.
    pub run: usize,
    /// Iterations done.
    pub iteration: u64,
    /// The most iterations that it may take.
    pub limit: Option<u64>,
    /// The residual, or the length of the last step when the stop rule does not compute the residual.
    pub measure: f64,
    /// The iterate.
    pub x: &'a [f64],
}
