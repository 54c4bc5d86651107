//! What an evaluation needed and did not have. It never stops to ask: it goes on with a stand-in and leaves a note
//! here, for whoever can evaluate it again.

use std::mem::replace;

use rustc_hash::FxHashSet;

use super::Checker;
use crate::ir::{Changes, Graph, Node, Op, Shape};
use crate::model::Space;
use crate::source::{Diagnostic, Result};

#[derive(Default)]
pub struct Demands {
    /// The leaves whose present values were used, so that what was built holds only for those.
    pub pinned: FxHashSet<Node>,
    /// The space that a coordinate should have been taken from.
    pub space: Demand<Space>,
    /// Why a constant such as `lipschitz(A)` has no value.
    pub unassumed: Demand<Diagnostic>,
    pub signal: Option<Signal>,
}

/// Goes with an error that an enclosing evaluation can mend by trying another way.
pub enum Signal {
    /// The loop with this axis must take its values one by one.
    Unroll(u32),
}

#[derive(Default)]
pub enum Demand<T> {
    /// Nobody would meet it, so the lack is an error.
    #[default]
    Closed,
    Open,
    Made(T),
}

impl<T> Demand<T> {
    /// Whether evaluation may go on with a stand-in. The first demand stands, since later ones may come of its stand-in.
    pub fn make(&mut self, wanted: T) -> bool {
        if let Demand::Open = self {
            *self = Demand::Made(wanted);
        }
        self.is_made()
    }

    fn is_made(&self) -> bool {
        matches!(self, Demand::Made(_))
    }
}

impl Demands {
    /// Whether the value at hand may be made of a stand-in, and so must not be kept.
    pub fn has_stand_in(&self) -> bool {
        self.space.is_made() || self.unassumed.is_made()
    }
}

impl Checker<'_> {
    /// Notes that the present value of `node` was used.
    pub fn pin(&mut self, node: Node) {
        self.demands.pinned.extend(parameters_of(self.g, node));
    }

    /// `node` with the present values in place of its parameters, which are pinned.
    pub fn at_present(&mut self, node: Node) -> Result<Node> {
        let (g, mut pairs) = (self.g, Vec::new());
        for leaf in parameters_of(g, node) {
            let values = g.shared_data(g.constant(leaf)?);
            pairs.push((leaf, if g.shape(leaf) == Shape::Scalar { g.at(values, 0) } else { values }));
            self.demands.pinned.insert(leaf);
        }
        Ok(g.substitute(&[node], &pairs)[0])
    }

    /// What `body` gives, or else what it demanded in `slot`.
    pub fn hearing<D, T>(
        &mut self,
        slot: fn(&mut Demands) -> &mut Demand<D>,
        body: impl FnOnce(&mut Self) -> T,
    ) -> Result<T, D> {
        let outer = replace(slot(&mut self.demands), Demand::Open);
        let result = body(self);
        let Demand::Made(wanted) = replace(slot(&mut self.demands), outer) else { return Ok(result) };
        self.demands.signal = None;
        Err(wanted)
    }

    /// Runs `body` where a coordinate from the wrong space is an error.
    pub fn strictly<T>(&mut self, body: impl FnOnce(&mut Self) -> T) -> T {
        let outer = replace(&mut self.demands.space, Demand::Closed);
        let result = body(self);
        self.demands.space = outer;
        result
    }
}

fn parameters_of(g: &Graph, node: Node) -> Vec<Node> {
    let mut used = g.reachable_through(&[node], |node| !g.is_constant(node));
    used.retain(|&node| matches!(g.op(node), Op::Input(_)) && g.changes(node) == Changes::WithParameters);
    used
}
