//! What an evaluation needed and did not have. It never stops to ask: it goes on with a stand-in and leaves a note
//! here, for whoever can evaluate it again.

use std::mem::replace;

use rustc_hash::{FxHashMap, FxHashSet};

use super::Checker;
use crate::ir::{Changes, Node, Shape};
use crate::model::Space;
use crate::source::{Diagnostic, Result};

#[derive(Default)]
pub struct Demands {
    /// The parameters and loop counters whose present or first values were used, so that what was built holds only for those.
    pub pinned: FxHashSet<Node>,
    /// The counters of lists that would rather be written out, and the least that would have met a wish that was not.
    pub wished: FxHashMap<Node, Wish>,
    pub unmet: Option<Written>,
    /// Whether a solve reads the forms of its functions, as `auto` does.
    pub reads_forms: bool,
    /// The space that a coordinate should have been taken from.
    pub space: Demand<Space>,
    /// Why a constant such as `lipschitz(A)` has no value.
    pub unassumed: Demand<Diagnostic>,
}

/// What a list holds that closed forms see more of when it is written out. The last of several counts.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Wish {
    Constants,
    /// Arrays of unknowns, which run much faster as a table.
    Unknowns,
    /// Sets, operators, functions or integrals.
    Other,
}

/// The lists whose wishes are met.
#[derive(Clone, Copy, PartialEq, Eq, PartialOrd, Ord)]
pub enum Written {
    /// Short ones, but of those with arrays of unknowns only the shortest.
    Fewest,
    Short,
    Long,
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
    /// `node` as a constant, with present values for its parameters and first values for its loop counters, all of
    /// which are pinned. None if it depends on anything else.
    pub fn at_present(&mut self, node: Node) -> Result<Option<Node>> {
        self.is_foreseen(node).then(|| self.built_in_values(node)).transpose()
    }

    /// The same for a node that may also have other leaves, which stay.
    pub fn built_in_values(&mut self, node: Node) -> Result<Node> {
        let counters = self.counters_of(node).into_iter().filter(|own| own.is_foreseen());
        let firsts: Vec<_> = counters.map(|own| (own.leaf, self.g.number(0.0))).collect();
        self.demands.pinned.extend(firsts.iter().map(|first| first.0));
        self.without_parameters(self.g.substitute(&[node], &firsts)[0])
    }

    /// `node` with the present values in place of its parameters, which are pinned.
    pub fn without_parameters(&mut self, node: Node) -> Result<Node> {
        let (g, mut pairs) = (self.g, Vec::new());
        for leaf in g.leaves(&[node]).into_iter().filter(|&leaf| g.changes(leaf) == Changes::WithParameters) {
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
