//! In a region, adding a few entries to a long array becomes an update, which costs only those entries.

use super::rewrite;
use crate::ir::{Binary, Graph, Node, Op};

/// An update has at most one in this many of the array's entries.
const SHARE: usize = 8;

pub fn accumulate(g: &Graph, roots: &[Node]) -> Vec<Node> {
    rewrite(g, &g.varying(roots), roots, |node, image| {
        let Op::Binary(op @ (Binary::Add | Binary::Sub)) = g.op(node) else { return None };
        let [a, b] = [0, 1].map(|position| image(g.args(node)[position]));
        let (whole, (values, index)) =
            few(g, b).map(|few| (a, few)).or_else(|| Some((b, few(g, a).filter(|_| op == Binary::Add)?)))?;
        Some(g.update(
            g.broadcast(whole, g.shape(node)),
            if op == Binary::Add { values } else { g.neg(values) },
            index,
            true,
        ))
    })
}

/// The values and the index of an array that is mostly zeros.
fn few(g: &Graph, node: Node) -> Option<(Node, Node)> {
    let (args, len) = (g.args(node), g.len(node));
    let count = args.first().map(|&values| g.len(values)).filter(|count| count * SHARE <= len && *count > 0)?;
    match g.op(node) {
        Op::Scatter => Some((args[0], args[1])),
        Op::Shift(offset @ ..=0) if offset.unsigned_abs() + count <= len => {
            Some((args[0], g.add(g.iota(count), g.number(-offset as f64))))
        }
        _ => None,
    }
}
