//! Carries costly values from one iteration to the next.
//!
//! The residual needs A at the next iterate, and the next iteration needs A at the same point. Any value
//! that a step computes for its successor is kept in a slot, whichever method asked for it.

use rustc_hash::FxHashSet;

use crate::ir::{Binary, Changes, Graph, Node, Op, Shape, StepBody, Unary};

/// A slot that replaces `value`, and its content after the step.
pub struct CarriedSlot {
    pub leaf: Node,
    pub value: Node,
    pub next: Node,
}

/// A total of fewer entries costs less than carrying it.
const SHORTEST_TOTAL: usize = 64;

fn is_costly(g: &Graph, node: Node) -> bool {
    match g.op(node) {
        Op::Evaluated | Op::Call(_) | Op::MatVec { .. } | Op::SparseVec(_) | Op::Result(_) => true,
        Op::Binary(Binary::Pow) | Op::Unary(Unary::Exp | Unary::Log | Unary::Softplus | Unary::LogCosh) => {
            g.shape(node) != Shape::Scalar
        }
        Op::Reduce(_) => g.len(g.args(node)[0]) >= SHORTEST_TOTAL,
        _ => false,
    }
}

/// Rewrites `step` to read what it can from new slots. `moves` are the leaves that have a value before the
/// first step, with their next values; `others` are the rest of its slots.
pub fn carry(g: &Graph, step: &mut StepBody, moves: &[(Node, Node)], others: &[Node]) -> Vec<CarriedSlot> {
    let roots = step.roots();
    let varying = |roots: &[Node]| g.reachable_through(roots, |node| g.changes(node) == Changes::Freely);
    let mut live = varying(&roots);
    live.extend(live.iter().flat_map(|&node| g.known_after(node)).map(|known| known.0).collect::<Vec<_>>());
    live.sort_unstable();
    let is_live = |node: &Node| live.binary_search(node).is_ok();
    let passing: FxHashSet<Node> = g.between(others, &roots).into_iter().collect();
    let mut values = g.between(&moves.iter().map(|&(leaf, _)| leaf).collect::<Vec<_>>(), &roots);
    values.retain(|node| is_costly(g, *node) && !passing.contains(node));

    let images = g.substitute(&values, moves);
    // A total is all but free in the loop that computes its entries.
    let is_computed = |image: &Node| match g.op(*image) {
        _ if is_live(image) => true,
        // A bifunction has its mark on its argument, and the next iterate alone is no call of it.
        Op::Evaluated if moves.iter().any(|&(_, next)| next == g.args(*image)[0]) => false,
        op => matches!(op, Op::Evaluated | Op::Reduce(_)) && is_live(&g.args(*image)[0]),
    };
    let pairs = values.into_iter().zip(images).filter(|(value, image)| value != image && is_computed(image));
    let mut carried: Vec<CarriedSlot> =
        pairs.map(|(value, next)| CarriedSlot { leaf: g.input(g.shape(value)), value, next }).collect();

    let replacements: Vec<_> = carried.iter().map(|own| (own.value, own.leaf)).collect();
    let all: Vec<Node> = roots.iter().copied().chain(carried.iter().map(|own| own.next)).collect();
    let mut needed = g.substitute(&all, &replacements);
    carried.iter_mut().zip(needed.split_off(roots.len())).for_each(|(own, next)| own.next = next);
    *step = step.with_roots(&needed);

    // A value inside one that is carried may no longer be read.
    let mut kept = Vec::new();
    loop {
        let read = varying(&needed);
        let found: Vec<_> = carried.extract_if(.., |own| read.binary_search(&own.leaf).is_ok()).collect();
        if found.is_empty() {
            return kept;
        }
        needed = found.iter().map(|own| own.next).collect();
        kept.extend(found);
    }
}
