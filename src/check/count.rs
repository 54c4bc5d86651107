//! Marks for `evaluations` the calls in a method that its problem has not marked.

use std::rc::Rc;

use rustc_hash::FxHashMap;

use super::Checker;
use super::names::is_called;
use super::operator::Operator;
use super::value::{Template, Value};
use super::view::Bindings;
use crate::ir::{Changes, Graph, Node, Op};
use crate::syntax::tree::Method;

/// What the body of the method at hand has done so far.
#[derive(Default)]
pub struct Calls {
    /// The leaves that hold its iterates and states.
    pub leaves: Vec<Node>,
    /// For each first argument of a bifunction, the second that it first came with.
    partners: FxHashMap<Node, Node>,
}

/// Whether computing `value` counts an evaluation, in an inner solve too.
fn is_counted(g: &Graph, value: Node) -> bool {
    g.reachable_through(&[value], |node| !g.is_constant(node)).into_iter().any(|node| match g.op(node) {
        Op::Call(id) => g.call(id).routines.iter().flat_map(|routine| routine.roots()).any(|root| is_counted(g, root)),
        op => op == Op::Evaluated,
    })
}

/// The same map with its calls counted, unless it is made of calls that are.
pub fn marked_once(g: &Graph, map: &Operator) -> Operator {
    if map.single.is_some_and(|single| is_counted(g, single.output)) { map.clone() } else { map.counted(g) }
}

/// Marks the other maps that `method` calls, such as the K of a Hammerstein equation.
pub fn mark_called(g: &Graph, method: &Method, parts: &mut Bindings) {
    for (name, part) in parts {
        // The identity stands in for a map that the problem lacks.
        if let Value::Operator(operator) = part
            && operator.single.is_some_and(|map| map.output != map.input)
            && is_called(method, name, &[])
        {
            *operator = Rc::new(marked_once(g, operator));
        }
    }
}

impl Checker<'_> {
    /// The `value` of a call of `template`. A problem's bifunction is marked in its first argument, which leaves its
    /// form in the second plain to `prox`; so a further call with the same first argument needs a mark of its own.
    pub(super) fn counted_call(&mut self, template: &Template, arguments: &[Node], value: Node) -> Node {
        let (g, calls) = (self.g, &mut self.memory.method_calls);
        let ([(_, leaf, _), _], &[u, v], false) = (&template.parameters[..], arguments, calls.leaves.is_empty()) else {
            return value;
        };
        if !g.depends_on(template.result.node, &[g.evaluated(*leaf)]) || *calls.partners.entry(u).or_insert(v) == v {
            return value;
        }
        let is_free = |node| g.changes(node) == Changes::Freely;
        let is_bound = |node| is_free(node) && matches!(g.op(node), Op::Input(_)) && !calls.leaves.contains(&node);
        if g.reachable_through(&[v], is_free).into_iter().any(is_bound) { value } else { g.evaluated(value) }
    }
}
