//! Sorts the edges of a large graph by one end, where only sums over them are wanted.
//!
//! Half of the reads and additions that were scattered over memory then move through it in order.

use std::sync::Arc;
use std::time::Instant;

use rustc_hash::{FxHashMap, FxHashSet};

use super::rewrite;
use crate::ir::{Args, Graph, Node, Op, Shape};
use crate::kernels::Buffer;

/// A shorter table stays in cache.
const SHORTEST: usize = 1 << 16;
/// An end this far from the one before is not in cache.
const JUMP: f64 = 64.0;
/// What the graph remembers an index's order by.
const ORDER: u64 = u64::from_be_bytes(*b"edges\0\0\0");

pub fn sort_edges(g: &Graph, roots: &[Node]) -> Vec<Node> {
    let nodes = g.varying(roots);
    let is_read = |node| {
        g.op(node) == Op::Gather
            && g.is_constant(g.args(node)[1])
            && g.len(g.args(node)[0]).min(g.len(node)) >= SHORTEST
    };
    let edges = confined(g, &nodes, roots, is_read);
    // All values over one number of edges get one order.
    let mut ends: FxHashMap<usize, Node> = FxHashMap::default();
    for &node in nodes.iter().filter(|&&node| edges.contains(&node) && is_read(node)) {
        ends.entry(g.len(node)).or_insert(g.args(node)[1]);
    }
    let orders: FxHashMap<usize, Node> = ends.iter().filter_map(|(&len, &end)| Some((len, order(g, end)?))).collect();
    if orders.is_empty() {
        return roots.to_vec();
    }
    rewrite(g, &nodes, roots, |node, image| {
        let (inst, is_edges) = (g.inst(node), edges.contains(&node));
        let of = if is_edges { node } else { *inst.args.first().filter(|values| edges.contains(values))? };
        let order = *orders.get(&g.len(of))?;
        let sorted = |(position, &arg): (usize, &Node)| {
            let is_table = inst.op == Op::Gather && position == 0;
            if g.is_constant(arg) && g.shape(arg) != Shape::Scalar && !is_table {
                g.gather(arg, order)
            } else {
                image(arg)
            }
        };
        Some(g.build(inst.op, &inst.args.iter().enumerate().map(sorted).collect::<Args>(), inst.shape))
    })
}

/// The reads, and what comes from them entry by entry, where all of that goes only to totals and constant scatters.
fn confined(g: &Graph, nodes: &[Node], roots: &[Node], is_read: impl Fn(Node) -> bool) -> FxHashSet<Node> {
    let (mut found, mut spoilt) = (FxHashSet::default(), roots.to_vec());
    let mut neighbours: FxHashMap<Node, Vec<Node>> = FxHashMap::default();
    for &node in nodes {
        let (op, mut vectors) = (g.op(node), g.args(node));
        vectors.retain(|&mut arg| g.shape(arg) != Shape::Scalar && !g.is_constant(arg));
        let is_over_edges = !vectors.is_empty() && vectors.iter().all(|arg| found.contains(arg));
        match op {
            Op::Reduce(_) | Op::Norm => {}
            Op::Scatter if g.is_constant(g.args(node)[1]) => {}
            _ if op.is_pointwise() && is_over_edges => {
                vectors.iter().for_each(|&arg| neighbours.entry(arg).or_default().push(node));
                neighbours.entry(node).or_default().extend(vectors);
                found.insert(node);
            }
            _ => {
                found.extend(is_read(node).then_some(node));
                spoilt.extend(vectors);
            }
        }
    }
    while let Some(node) = spoilt.pop() {
        found.remove(&node);
        spoilt.extend(neighbours.remove(&node).unwrap_or_default());
    }
    found
}

/// The edges in the order of one end. None if they are nearly so as they are.
fn order(g: &Graph, end: Node) -> Option<Node> {
    if let Some(known) = g.recall(ORDER, end) {
        return (known != end).then_some(known);
    }
    let (ends, began) = (g.peek(end)?, Instant::now());
    let jumps = ends.array_windows().filter(|[a, b]| (a - b).abs() > JUMP).count();
    let order = (jumps > ends.len() / 8).then(|| {
        let mut keys: Vec<(u32, u32)> = ends.iter().map(|&end| end as u32).zip(0..).collect();
        keys.sort_unstable();
        g.shared_data(Arc::new(Buffer::from_vec(keys.into_iter().map(|key| f64::from(key.1)).collect())))
    });
    g.add_data_time(began.elapsed());
    g.remember(ORDER, end, order.unwrap_or(end));
    order
}
