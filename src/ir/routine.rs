//! What a back end is asked to compile, and what it gives back.

use std::borrow::Cow;
use std::sync::Arc;

use super::{Graph, Node};
use crate::kernels::Buffer;
use crate::source::{Diagnostic, Result};

/// A piece of a graph with its inputs named. Every `Input` that it reaches is in `fixed` or `slots`.
#[derive(Clone, Debug)]
pub struct Routine {
    /// Inputs that seldom change. What depends on nothing else is computed once after a change.
    pub fixed: Vec<Node>,
    /// The arguments of a function, or the state of an iteration.
    pub slots: Vec<Node>,
    pub body: Body,
}

impl Routine {
    /// Every node that the routine must be able to compute.
    pub fn roots(&self) -> Vec<Node> {
        match &self.body {
            Body::Value(value) => vec![*value],
            Body::Step(step) => step.roots(),
        }
    }

    pub fn with_roots(&self, roots: &[Node]) -> Self {
        let body = match &self.body {
            Body::Value(_) => Body::Value(roots[0]),
            Body::Step(step) => Body::Step(step.with_roots(roots)),
        };
        Self { fixed: self.fixed.clone(), slots: self.slots.clone(), body }
    }
}

#[derive(Clone, Debug)]
pub enum Body {
    /// A function of the slots, run by `Machine::call`.
    Value(Node),
    /// One step of an iteration, run by `Machine::iterate`.
    Step(StepBody),
}

#[derive(Clone, Debug)]
pub struct StepBody {
    /// The new value of a slot, by position. All take effect together; other slots keep their values.
    pub updates: Vec<(usize, Node)>,
    /// A scalar. When it is not 0, this step takes effect and is the last.
    pub stop: Node,
}

impl StepBody {
    pub fn roots(&self) -> Vec<Node> {
        self.updates.iter().map(|update| update.1).chain([self.stop]).collect()
    }

    /// The same step with these in place of its `roots`.
    pub fn with_roots(&self, roots: &[Node]) -> Self {
        let updates = self.updates.iter().zip(roots).map(|(update, &root)| (update.0, root)).collect();
        Self { updates, stop: roots[self.updates.len()] }
    }
}

/// Why a step could not be done.
#[derive(Clone, Debug)]
pub enum Failure {
    /// The mathematics: an inner solve, a search, an empty set, an index. A run ends as `failed`.
    Step(Cow<'static, str>),
    /// The set-up: no memory, or a panic in the host's closure. A run ends with this error.
    Error(Diagnostic),
}

impl Failure {
    pub fn step(message: impl Into<Cow<'static, str>>) -> Self {
        Failure::Step(message.into())
    }
}

impl From<Diagnostic> for Failure {
    fn from(error: Diagnostic) -> Self {
        Failure::Error(error)
    }
}

impl From<Failure> for Diagnostic {
    fn from(failure: Failure) -> Self {
        match failure {
            Failure::Step(message) => Diagnostic::error(message),
            Failure::Error(error) => error,
        }
    }
}

/// How far `Machine::iterate` got.
#[derive(Debug)]
pub struct Batch {
    /// Steps that took effect.
    pub steps: u64,
    /// Whether the last step asked to stop. After a failure each slot holds its old or its new value.
    pub stopped: Result<bool, Failure>,
}

/// A compiled routine, which any number of threads can make machines of.
pub trait Code: Send + Sync {
    fn machine(&self) -> Result<Box<dyn Machine>>;

    /// Whether it has loops that are worth splitting among the threads of the caller's rayon pool.
    fn is_parallel(&self) -> bool {
        false
    }
}

/// A compiled routine with its own working memory. A scalar is a slice of one entry, and a slice of
/// the wrong length is a panic, never a wild access. Compiled machines do not allocate.
pub trait Machine: Send {
    /// Sets the fixed input at `position`, and says whether that changed anything the routine reads.
    fn fix(&mut self, position: usize, value: &[f64]) -> bool;

    fn call(&mut self, arguments: &[&[f64]], out: &mut [f64]) -> Result<(), Failure>;

    /// Takes up to `most` steps. It may exchange a slot's buffer for one of its own. A slot that the
    /// routine neither reads nor updates may be empty.
    fn iterate(&mut self, slots: &mut [Buffer], most: u64) -> Batch;

    /// The `Evaluated` nodes computed by steps, and the workers' own counts, since the last reset.
    fn evaluations(&self) -> u64;

    /// Zeroes the count and forgets warm starts, so that a run does not depend on the one before.
    fn reset(&mut self);
}

/// An operation written in Rust, which may call back into compiled routines.
///
/// The node's last `captures` arguments are the `fixed` inputs of every one of the routines.
#[derive(Clone)]
pub struct Call {
    pub kernel: Arc<dyn Kernel>,
    pub routines: Vec<Routine>,
    pub captures: usize,
}

pub trait Kernel: Send + Sync {
    /// For listings and messages, as in "the projection onto a polyhedron".
    fn name(&self) -> &str;

    /// Allocates all that one call site needs.
    fn worker(&self) -> Result<Box<dyn Worker>>;

    /// Whether entry i of its result comes from entry i of its last argument, which may have any length.
    fn is_pointwise(&self) -> bool {
        false
    }

    /// A formula in `moved`, which stand for the arguments of `node`, with the call's first derivative
    /// at those arguments. It may use `node` and its own arguments as fixed values.
    fn model(&self, _g: &Graph, _call: &Call, _node: Node, _moved: &[Node]) -> Option<Node> {
        None
    }

    /// The derivative in the first argument applied to `change`, if it is a symmetric matrix.
    fn symmetric_derivative(&self, _g: &Graph, _call: &Call, _node: Node, _change: Node) -> Option<Node> {
        None
    }
}

pub trait Worker: Send {
    /// `arguments` leaves out the captures, which `routines` already have.
    fn run(&mut self, arguments: &[&[f64]], routines: &mut Callbacks, out: &mut [f64]) -> Result<(), Failure>;

    /// Forgets warm starts.
    fn reset(&mut self) {}
}

/// The machines of a call's routines, in order.
pub struct Callbacks {
    pub machines: Vec<Box<dyn Machine>>,
    /// Whether a capture that the routine reads differs from the last run's; true on the first.
    pub changed: Vec<bool>,
    /// The worker adds its evaluations of the problem's operator here.
    pub evaluations: u64,
}

/// One `Call` node at work; every back end runs calls through this.
pub struct Site {
    worker: Box<dyn Worker>,
    callbacks: Callbacks,
    captures: usize,
    fresh: bool,
}

impl Site {
    pub fn new(call: &Call, machines: Vec<Box<dyn Machine>>) -> Result<Self> {
        let callbacks = Callbacks { changed: vec![true; machines.len()], machines, evaluations: 0 };
        Ok(Self { worker: call.kernel.worker()?, callbacks, captures: call.captures, fresh: true })
    }

    /// `arguments` are all of the node's.
    pub fn run(&mut self, arguments: &[&[f64]], out: &mut [f64]) -> Result<(), Failure> {
        let (own, captures) = arguments.split_at(arguments.len() - self.captures);
        for (machine, changed) in self.callbacks.machines.iter_mut().zip(&mut self.callbacks.changed) {
            *changed = self.fresh;
            for (position, value) in captures.iter().enumerate() {
                *changed |= machine.fix(position, value);
            }
        }
        self.fresh = false;
        self.worker.run(own, &mut self.callbacks, out)
    }

    pub fn evaluations(&self) -> u64 {
        self.callbacks.evaluations
    }

    pub fn reset(&mut self) {
        self.callbacks.evaluations = 0;
        self.callbacks.machines.iter_mut().for_each(|machine| machine.reset());
        self.worker.reset();
        self.fresh = true;
    }
}
