//! Tree to IR: the meaning of the language.
//!
//! Checking a file is evaluating it, with graph nodes for numbers. Every call is inlined on the way, and every
//! shape is known by the time it is used.

mod arguments;
mod arithmetic;
mod assume;
mod builtins;
mod call;
mod class;
mod clauses;
mod comprehension;
mod constants;
mod convert;
mod count;
mod export;
mod expression;
mod family;
mod host;
mod index;
mod integral;
mod job;
mod lower;
mod matrix;
mod method;
mod names;
mod operator;
mod operators;
mod origin;
mod problem;
mod quadrature;
mod residual;
mod scope;
mod scrutiny;
mod sketch;
mod solve;
mod standard;
mod statement;
mod steps;
mod sweep;
mod trial;
mod value;
mod view;

use std::rc::Rc;
use std::sync::Arc;

use rustc_hash::{FxHashMap, FxHashSet};

pub use export::Export;
pub use host::{Host, HostFunction, Override, no_parameter};
pub use job::*;
pub use scrutiny::Objective;
pub use standard::{MethodInfo, methods};
pub use value::Shown;

use crate::diagnostic::{Diagnostic, Result, Span, one_line};
use crate::hypotheses::Claim;
use crate::ir::{Graph, Node};
use crate::model::{Grid, Set, Space};
use crate::syntax::tree::{Solve, Statement};
use constants::Constants;
use scope::{Env, Scopes};
use value::{Num, Pick, Value};

/// A parsed file with all that its meaning depends on.
#[derive(Clone, Copy)]
pub struct Input<'a> {
    pub source: &'a str,
    pub statements: &'a [Statement],
    pub host: &'a Host,
    /// Whether parameters stay inputs of the graph where they can, so that the host may change them.
    pub live: bool,
    /// How many times their nodes function spaces get.
    pub refinement: usize,
}

/// A `param` or an `extern let`.
#[derive(Clone)]
pub struct Parameter {
    pub name: String,
    pub node: Node,
    /// Whether `node` is an input of the graph. Otherwise a new value needs a new compilation.
    pub is_input: bool,
}

pub struct Checker<'a> {
    pub g: &'a Graph,
    pub parameters: Vec<Parameter>,
    pub shows: Vec<(String, Shown, Span)>,
    pub warnings: Vec<Diagnostic>,
    /// What the problems of the solves that were studied take for granted.
    pub premises: Vec<(Claim, Span)>,
    input: Input<'a>,
    frozen: &'a Frozen,
    scopes: Scopes,
    globals: Env,
    standard: Option<Env>,
    context: Context,
    signal: Option<Signal>,
    depth: usize,
    fuel: usize,
    next_axis: u32,
    solves: Vec<(&'a Solve, Span, Env)>,
    claims: Vec<(Claim, Span)>,
    assumed: Constants,
    /// The function spaces by the names of their coordinates, and those that the statement at hand has made.
    coordinates: Vec<(String, Space)>,
    new_coordinates: Vec<(String, Space)>,
    picks: FxHashMap<Span, Pick>,
    memory: Memory,
}

/// What the expression being evaluated lies within.
#[derive(Clone, Default)]
pub struct Context {
    /// The space that its value is meant for.
    ambient: Option<Space>,
    /// The space of the enclosing function's argument.
    domain: Option<Space>,
    /// In an operator's body only shapes are checked.
    shapes_only: bool,
    /// The conditions under which its value is used.
    guards: Vec<Num>,
    /// Grids whose coordinate is now the variable of an integral, with that variable.
    integrated: Vec<(Arc<Grid>, Num)>,
}

/// Goes with an error that an enclosing evaluation can mend by trying another way.
pub enum Signal {
    /// The loop with this axis must take its values one by one.
    Unroll(u32),
    /// A coordinate was taken from the wrong space.
    Ambient(Space),
    /// A constant such as `lipschitz(A)` was not assumed.
    NotAssumed,
    /// These inputs must be constants.
    Freeze(Vec<Node>),
}

/// Results kept so that asking twice gives the same nodes.
#[derive(Default)]
pub struct Memory {
    calls: FxHashMap<(usize, Vec<Node>), call::Remembered>,
    /// The values of a problem's maps, each with the set that it was chosen from, if any.
    images: FxHashMap<Node, Option<Rc<Set>>>,
    /// The sparse form of a constant matrix that is mostly zeros.
    compressed: FxHashMap<(Node, usize), Option<u32>>,
    loaded: FxHashMap<String, Value>,
    /// How often random numbers were drawn without a seed.
    unseeded: u64,
    /// How often the integral at each place was judged.
    integrals: FxHashMap<Span, u32>,
    method_calls: count::Calls,
}

/// The parameters that reach a size, an index or anything else that must be known while compiling.
#[derive(Default)]
pub struct Frozen {
    names: FxHashSet<String>,
    all: bool,
}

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

impl<'a> Checker<'a> {
    fn new(g: &'a Graph, input: Input<'a>, frozen: &'a Frozen) -> Self {
        let mut scopes = Scopes::default();
        Self {
            g,
            parameters: Vec::new(),
            warnings: Vec::new(),
            premises: Vec::new(),
            input,
            frozen,
            globals: scopes.root(),
            scopes,
            standard: None,
            context: Context::default(),
            signal: None,
            depth: 0,
            fuel: crate::limits::EVALUATIONS,
            next_axis: 1,
            shows: Vec::new(),
            solves: Vec::new(),
            claims: Vec::new(),
            assumed: Constants::default(),
            coordinates: Vec::new(),
            new_coordinates: Vec::new(),
            picks: FxHashMap::default(),
            memory: Memory::default(),
        }
    }

    fn parameters_to_freeze(&self) -> Vec<String> {
        let Some(Signal::Freeze(nodes)) = &self.signal else { return Vec::new() };
        let reached = self.parameters.iter().filter(|known| known.is_input && nodes.contains(&known.node));
        reached.map(|parameter| parameter.name.clone()).collect()
    }

    /// Runs `body` in a changed context.
    fn within<T>(&mut self, change: impl FnOnce(&mut Context), body: impl FnOnce(&mut Self) -> T) -> T {
        let outer = self.context.clone();
        change(&mut self.context);
        let result = body(self);
        self.context = outer;
        result
    }

    fn in_space<T>(&mut self, space: &Space, body: impl FnOnce(&mut Self) -> T) -> T {
        self.within(|context| context.ambient = Some(space.clone()), body)
    }

    /// The user's text at `span`, on one line.
    fn text(&self, span: Span) -> String {
        one_line(self.input.source, span)
    }

    /// The same, cut to a length that fits in a message.
    fn brief_text(&self, span: Span) -> String {
        const CHARS: usize = 48;
        let text = self.text(span);
        if text.chars().count() <= CHARS { text } else { text.chars().take(CHARS - 1).chain(['…']).collect() }
    }

    fn warn(&mut self, warning: Diagnostic) {
        if !self.warnings.iter().any(|known| known.message() == warning.message()) {
            self.warnings.push(warning);
        }
    }
}
