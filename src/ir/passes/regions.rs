//! Makes each region give just the results that are wanted of it.

use rustc_hash::{FxHashMap, FxHashSet};

use super::{rewrite, run_inside};
use crate::ir::{Control, Graph, If, Loop, Node, Op};

/// What the last step of a search has computed is taken from it, and not computed again after it.
pub fn reuse_searches(g: &Graph, roots: &[Node]) -> Vec<Node> {
    let (mut roots, mut done) = (roots.to_vec(), FxHashSet::default());
    loop {
        let live = g.varying(&roots);
        let wanted = |&region: &Node| {
            let mut known = if done.insert(region) { g.known_after(region) } else { Vec::new() };
            known.retain(|pair| live.binary_search(&pair.0).is_ok());
            (!known.is_empty()).then_some((region, known))
        };
        let mut regions = live.iter().filter(|&&node| matches!(g.op(node), Op::Region(_)));
        let Some((region, known)) = regions.find_map(wanted) else { return roots };
        let Control::Loop(mut body) = g.region(region).control.clone() else { return roots };
        let (mut old, plain) = (g.results(region), body.carried.len() + body.last.len());
        old.splice(plain..plain, known.iter().map(|pair| pair.0));
        body.last.extend(known.iter().map(|pair| pair.1));
        let new = g.substitute(&g.closed_loop(body), &g.bindings(region));
        done.insert(g.args(new[plain])[0]);
        roots = g.substitute(&roots, &old.into_iter().zip(new).collect::<Vec<_>>());
    }
}

/// Drops the results that nothing reads, and runs every pass on the bodies that remain.
pub fn prune(g: &Graph, roots: &[Node]) -> Vec<Node> {
    let mut nodes = g.varying(roots);
    if !nodes.iter().any(|&node| matches!(g.op(node), Op::Region(_))) {
        return roots.to_vec();
    }
    let mut needed: FxHashSet<Node> = roots.iter().copied().collect();
    let mut wanted: FxHashMap<Node, Vec<usize>> = FxHashMap::default();
    // The results of each region, in its leaves.
    let mut pruned = FxHashMap::default();
    for &node in nodes.iter().rev() {
        match g.op(node) {
            _ if !needed.contains(&node) => continue,
            Op::Result(position) => wanted.entry(g.args(node)[0]).or_default().push(position),
            Op::Region(_) => {
                let results = only(g, node, &wanted[&node]);
                let read = g.leaves(&results);
                needed.extend(g.bindings(node).into_iter().filter(|pair| read.contains(&pair.0)).map(|pair| pair.1));
                pruned.insert(node, results);
                continue;
            }
            _ => {}
        }
        needed.extend(g.args(node));
    }
    nodes.retain(|node| needed.contains(node));
    rewrite(g, &nodes, roots, |node, image| match g.op(node) {
        Op::Region(_) => {
            let pairs: Vec<_> = g.bindings(node).into_iter().map(|(leaf, arg)| (leaf, image(arg))).collect();
            pruned.entry(node).and_modify(|results| *results = g.substitute(results, &pairs));
            Some(node)
        }
        Op::Result(position) => {
            let region = g.args(node)[0];
            Some(pruned[&region][wanted[&region].iter().position(|&own| own == position)?])
        }
        _ => None,
    })
}

/// These results of a region, from one that has no others.
fn only(g: &Graph, node: Node, wanted: &[usize]) -> Vec<Node> {
    let region = g.region(node);
    let mut constants = g.bindings(node);
    constants.retain(|pair| g.is_constant(pair.1));
    let body = match region.control.clone().substituted(g, &constants) {
        Control::If(If { condition, arms }) => {
            let arms = arms.map(|arm| run_inside(g, wanted.iter().map(|&k| arm[k]).collect(), &region.leaves));
            return g.branch(If { condition, arms }, &[]);
        }
        Control::Loop(body) => body,
    };
    let outputs = body.outputs();
    let mut kept = wanted.to_vec();
    // A result of an inner region does not read all that the region captures, so this prunes as it goes.
    let (leaves, mut roots) = ([&region.leaves[..], &body.own_leaves()].concat(), Vec::new());
    while roots.len() != kept.len() + 1 {
        kept.sort_unstable();
        roots = run_inside(g, kept.iter().map(|&k| outputs[k]).chain([body.stop]).collect(), &leaves);
        let read = g.leaves(&roots);
        let missing = (0..body.carried.len()).filter(|k| !kept.contains(k) && read.contains(&body.carried[*k].leaf));
        kept.extend(missing.collect::<Vec<_>>());
    }
    let mut own = Loop { stop: roots[kept.len()], ..Loop::new(g, body.index, body.most) };
    for (&k, &root) in kept.iter().zip(&roots) {
        match body.carried.get(k) {
            Some(&carried) => own.carried.push(crate::ir::Carried { next: root, ..carried }),
            None if k < body.carried.len() + body.last.len() => own.last.push(root),
            None => own.stacked.push(root),
        }
    }
    let results = g.closed_loop(own);
    wanted.iter().filter_map(|k| Some(results[kept.binary_search(k).ok()?])).collect()
}
