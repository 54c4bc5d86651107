//! Expressions to IR: values, scopes, calls and the built-in names.
//!
//! Checking a file is evaluating it, with graph nodes for numbers. Every call is inlined on the way, and every
//! shape is known by the time it is used.

pub mod arguments;
mod arrays;
mod builtins;
mod call;
pub mod control;
pub mod convert;
mod demands;
mod draws;
mod expression;
pub mod free;
mod host;
pub mod maps;
pub mod names;
mod steps;
pub mod value;

use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::FxHashMap;

pub use host::{Host, HostCall, HostFunction, Override, no_parameter};

use crate::hypotheses::Claim;
use crate::ir::{Graph, Node};
use crate::model::{Grid, Set, Space};
use crate::source::{Diagnostic, Files, Span};
use crate::syntax::tree::{Solve, Statement};
use demands::Demands;
pub use demands::Written;
use maps::constants::Constants;
use value::{Env, Num, Scopes, Shown, Value};

/// A parsed file with all that its meaning depends on.
#[derive(Clone, Copy)]
pub struct Document<'a> {
    pub files: &'a Files,
    pub statements: &'a [Statement],
    pub host: &'a Host,
    /// Whether parameters stay inputs of the graph where they can, so that the host may change them.
    pub live: bool,
    /// The parameters that are built in even so, since they reach a size, an index or the like.
    pub pinned: &'a [String],
    /// Which lists of arrays are written out.
    pub written: Written,
    /// How many times their nodes function spaces get.
    pub refinement: usize,
}

/// A `param` or an `extern let`.
#[derive(Clone)]
pub struct HostParameter {
    pub name: String,
    pub node: Node,
    /// Whether `node` is an input of the graph. Otherwise a new value needs a new compilation.
    pub is_input: bool,
}

pub struct Checker<'a> {
    pub g: &'a Graph,
    pub input: Document<'a>,
    pub scopes: Scopes,
    pub context: Context,
    pub budget: Budget,
    pub demands: Demands,
    pub declared: Declared<'a>,
    pub memory: Cache,
}

/// Keeps evaluation within the limits.
pub struct Budget {
    /// Of the expression at hand, through all calls.
    pub depth: usize,
    /// The evaluations that are left.
    pub fuel: usize,
}

/// What the file has said so far, besides its names.
#[derive(Default)]
pub struct Declared<'a> {
    pub parameters: Vec<HostParameter>,
    pub shows: Vec<(String, Shown, Span)>,
    /// Each with its position among the statements.
    pub solves: Vec<(&'a Solve, usize, Env)>,
    /// One for each statement.
    pub effects: Vec<Effect>,
    pub claims: Vec<(Claim, Span)>,
    /// What the problems of the solves that were studied take for granted.
    pub premises: Vec<(Claim, Span)>,
    pub assumed: Constants,
    pub warnings: Vec<Diagnostic>,
}

/// What declaring a statement did, and how things stood before.
#[derive(Clone)]
pub struct Effect {
    pub names: Vec<(String, Value)>,
    pub shows: std::ops::Range<usize>,
    pub claims: std::ops::Range<usize>,
    pub earlier_draws: draws::Sites,
}

/// What the expression being evaluated lies within.
#[derive(Clone, Default)]
pub struct Context {
    /// The space that its value is meant for.
    pub ambient: Option<Space>,
    /// The space of the enclosing function's argument.
    pub domain: Option<Space>,
    /// In an operator's body only shapes are checked.
    pub shapes_only: bool,
    /// The conditions under which its value is used.
    pub guards: Vec<Num>,
    /// The loops and integrals, outermost first.
    pub counters: Vec<control::counters::Counter>,
    /// Grids whose coordinate is now the variable of an integral, with that variable.
    pub integrated: Vec<(Arc<Grid>, Num)>,
}

/// Results kept so that asking twice gives the same nodes.
#[derive(Default)]
pub struct Cache {
    calls: FxHashMap<(usize, Vec<Node>), call::Remembered>,
    /// The values of a problem's maps, each with the set that it was chosen from, if any.
    pub images: FxHashMap<Node, Option<Rc<Set>>>,
    /// The sparse form of a constant matrix that is mostly zeros.
    pub compressed: FxHashMap<(Node, usize), Option<u32>>,
    /// A sparse matrix as a map of dense matrices, by their number of lines and its side.
    pub spread: FxHashMap<(u32, usize, bool), u32>,
    pub loaded: FxHashMap<String, Value>,
    pub draws: draws::Draws,
    /// How often the integral at each place was judged.
    pub integrals: FxHashMap<Span, u32>,
    /// The values of functions that wait for the points of an integral, by their calls.
    awaited: FxHashMap<u32, Arc<Grid>>,
    /// Each `backtrack` of the method at hand: its variable, and the value that it finds.
    pub searches: Vec<(Node, Node)>,
    pub method_calls: maps::count::Calls,
}

impl<'a> Checker<'a> {
    pub fn new(g: &'a Graph, input: Document<'a>) -> Self {
        let budget = Budget { depth: 0, fuel: crate::limits::EVALUATIONS };
        let (scopes, context, demands, declared, memory) = Default::default();
        Self { g, input, scopes, context, budget, demands, declared, memory }
    }

    /// Runs `body` in a changed context.
    pub fn within<T>(&mut self, change: impl FnOnce(&mut Context), body: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.context.clone();
        change(&mut self.context);
        let result = body(self);
        self.context = outer;
        result
    }

    pub fn in_space<T>(&mut self, space: &Space, body: impl FnOnce(&mut Self) -> T) -> T {
        self.within(|context| context.ambient = Some(space.clone()), body)
    }

    /// The text at `span`, on one line.
    pub fn text(&self, span: Span) -> String {
        self.input.files.one_line(span)
    }

    /// The same, cut to a length that fits in a message.
    pub fn brief_text(&self, span: Span) -> String {
        const CHARS: usize = 48;
        let text = self.text(span);
        if text.chars().count() <= CHARS { text } else { text.chars().take(CHARS - 1).chain(['…']).collect() }
    }

    pub fn warn(&mut self, warning: Diagnostic) {
        if !self.declared.warnings.iter().any(|known| known.message() == warning.message()) {
            self.declared.warnings.push(warning);
        }
    }
}
