//! The way into the domain of a formula, from a point where a root or a logarithm in it is undefined.

use crate::ir::{Binary, Graph, Node, Op, Unary};

/// What must not be negative for `node` to be a number.
fn condition(g: &Graph, node: Node) -> Option<Node> {
    let args = g.args(node);
    match g.op(node) {
        Op::Unary(Unary::Sqrt | Unary::Log) => Some(args[0]),
        Op::Binary(Binary::Pow) => g.as_number(args[1]).is_none_or(|power| power.fract() != 0.0).then(|| args[0]),
        // All that a derivative keeps of a logarithm.
        _ => g.guarded_size(node),
    }
}

/// The move from `x` that would just mend the conditions of `value` that fail there, if they were affine
/// (the relaxation method of Agmon, Motzkin and Schoenberg, 1954). None if there are no conditions.
pub fn way_in(g: &Graph, value: Node, x: Node) -> Option<Node> {
    let mut conditions: Vec<Node> =
        g.between(&[x], &[value]).into_iter().filter_map(|node| condition(g, node)).collect();
    conditions.sort_unstable();
    conditions.dedup();
    if conditions.is_empty() {
        return None;
    }
    let (all, zero) = (g.concat(&conditions), g.number(0.0));
    let missing = g.select(g.less(all, zero), g.neg(all), zero);
    let direction = g.vjp(all, x, missing).ok()?;
    let length = g.div(g.norm(missing), g.norm(direction));
    Some(g.mul(direction, g.mul(length, length)))
}
