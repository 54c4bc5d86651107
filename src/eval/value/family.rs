//! Things by index.

use std::cell::Cell;
use std::rc::Rc;

use super::{Closure, Env, Value};
use crate::ir::Node;
use crate::model::Space;
use crate::syntax::tree::Binding;

/// Maps, sets, functions or problems by index.
#[derive(Clone)]
pub struct Family {
    pub members: Members,
    /// Both ends are infinite if it was declared without a range.
    pub first: f64,
    pub last: f64,
    /// The space that the members act in, if they are the maps of a fixed-point problem.
    pub space: Option<Space>,
    /// The last index that the method at hand has used.
    pub used: Cell<Option<f64>>,
}

#[derive(Clone)]
pub enum Members {
    /// `operator S[i](...) = ...`
    Declared {
        index: String,
        definition: Rc<Closure>,
    },
    /// `S[i] for i in ...`, or `set C[i] = ...`. The draws of a member depend on `stream` and its index alone.
    Generated {
        index: String,
        body: Rc<Binding>,
        env: Env,
        stream: Vec<Node>,
    },
    Listed(Rc<[Value]>),
    /// `any` with `leaf` standing for the member's position, from 0.
    Alike {
        leaf: Node,
        any: Rc<Value>,
    },
}

impl Family {
    pub fn new(members: Members, first: f64, last: f64) -> Self {
        Self { members, first, last, space: None, used: Cell::new(None) }
    }

    pub fn listed(first: f64, members: Vec<Value>) -> Self {
        let last = first + members.len() as f64 - 1.0;
        Self::new(Members::Listed(members.into()), first, last)
    }

    pub fn has_range(&self) -> bool {
        self.first.is_finite()
    }

    pub fn len(&self) -> f64 {
        self.last - self.first + 1.0
    }
}

/// One of several values that are no numbers, by a position from 0 that only a run knows.
pub struct Chosen {
    pub position: Node,
    pub options: Vec<Value>,
}

/// What the rows of a family of values are, and the index of the first.
#[derive(Clone, Debug, PartialEq)]
pub struct Member {
    pub first: f64,
    pub space: Option<Space>,
    pub is_firm: bool,
}
