//! The one form of problem that `auto` and every inner solve work on.

mod domain;
mod inner;
pub mod oracle;

use crate::ir::Node;

/// Find u with 0 ∈ `operator` + `term` + the normal cone of the `constraints`, at u.
#[derive(Clone, Debug)]
pub struct Inclusion {
    /// A vector leaf.
    pub unknown: Node,
    /// How many of the unknown's first entries are the user's; the rest are helper variables.
    pub primary: usize,
    /// The constant w of the pairing Σ w·a·b in which `operator` is monotone and `term` is a resolvent.
    pub weights: Option<Node>,
    pub operator: Node,
    pub term: Term,
    pub constraints: Vec<Constraint>,
    /// Whether it stands for a minimisation, and for one that is not known to be convex.
    pub is_minimisation: bool,
    pub may_have_saddles: bool,
}

/// The set-valued part of an inclusion that has a resolvent in closed form.
#[derive(Clone, Debug)]
pub enum Term {
    None,
    /// The normal cone of a box. The bounds are vectors, and may be infinite.
    Box {
        lower: Node,
        upper: Node,
    },
    /// `value` is the resolvent with the scalar leaf `step` at the vector leaf `point`.
    Resolvent {
        step: Node,
        point: Node,
        value: Node,
    },
}

/// `value` ≤ 0 with each entry convex in the unknown, or `value` = 0.
#[derive(Clone, Debug)]
pub struct Constraint {
    /// What its multipliers are reported as.
    pub name: String,
    pub value: Node,
    pub equality: bool,
}

/// The error allowed in an inner solve; with neither bound it is exact to rounding.
#[derive(Clone, Copy, Debug, Default)]
pub struct Accuracy {
    /// A scalar bound on the distance to the exact answer.
    pub absolute: Option<Node>,
    /// The same, as a multiple of the answer's distance from a given point.
    pub relative: Option<Node>,
}
