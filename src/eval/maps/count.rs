//! Marks for `evaluations` the calls in a method that its problem has not marked.

use rustc_hash::FxHashMap;

use crate::eval::Checker;
use crate::eval::value::Template;
use crate::ir::{Changes, Element, Node};
use crate::source::Span;

/// What the body of the method at hand has done so far.
#[derive(Default)]
pub struct Calls {
    /// The leaves that hold its iterates and states.
    pub leaves: Vec<Node>,
    /// The comparisons of arrays that have chosen between two numbers, each with the function that may have been meant.
    pub doubts: Vec<(Span, &'static str)>,
    /// For each first argument of a bifunction, the second that it first came with.
    partners: FxHashMap<Node, Node>,
}

impl Checker<'_> {
    /// The `value` of a call of `template`. A problem's bifunction is marked in its first argument, which leaves its
    /// form in the second plain to `prox`; so a further call with the same first argument needs a mark of its own.
    pub fn counted_call(&mut self, template: &Template, arguments: &[Node], value: Node) -> Node {
        let (g, calls) = (self.g, &mut self.memory.method_calls);
        let ([(_, leaf, _), _], &[u, v], false) = (&template.parameters[..], arguments, calls.leaves.is_empty()) else {
            return value;
        };
        if !g.depends_on(template.result.node, &[g.evaluated(*leaf)]) || *calls.partners.entry(u).or_insert(v) == v {
            return value;
        }
        if self.has_unknown(v) { value } else { g.evaluated(value) }
    }

    /// Whether `node` varies with the parameter of a function, and not only with what a method works on.
    pub fn has_unknown(&self, node: Node) -> bool {
        let (g, known) = (self.g, &self.memory.method_calls.leaves);
        let is_unknown =
            |leaf| g.changes(leaf) == Changes::Freely && g.element(leaf) == Element::Number && !known.contains(&leaf);
        g.leaves(&[node]).into_iter().any(is_unknown)
    }
}
