//! Rewrites of a whole routine, which every back end runs first. In debug builds each is followed by the verifier.

mod algebra;
mod bands;
mod edges;
mod in_place;
mod narrow;
mod regions;
mod sections;
mod vectorise;
mod verify;

pub use vectorise::Order;

use super::{Graph, Node, Routine};

type Rewrite = fn(&Graph, &[Node]) -> Vec<Node>;

/// Every pass over a routine, in order.
const PASSES: [(&str, Rewrite); 3] =
    [("reuse", regions::reuse_searches), ("prune", regions::prune), ("narrow", narrow::narrow)];

/// And then those that make long arrays faster, if any has this many entries.
const LONG: usize = 256;
const LONG_PASSES: [(&str, Rewrite); 8] = [
    ("sections", sections::sections),
    ("total", algebra::total),
    ("bands", bands::bands),
    ("double", algebra::double),
    ("reciprocals", algebra::reciprocals),
    ("distribute", algebra::distribute),
    ("shifts first", algebra::shifts_first),
    ("edges", edges::sort_edges),
];

impl Graph {
    pub fn optimised(&self, routine: &Routine) -> Routine {
        let leaves = [&routine.fixed[..], &routine.slots].concat();
        verify::verify(self, "checking", &routine.roots(), &leaves);
        routine.with_roots(&run(self, routine.roots(), &leaves))
    }
}

fn run(g: &Graph, mut roots: Vec<Node>, leaves: &[Node]) -> Vec<Node> {
    let is_long = g.all_varying(&roots).into_iter().any(|node| g.len(node) >= LONG);
    for (name, pass) in PASSES.iter().chain(LONG_PASSES.iter().filter(|_| is_long)) {
        roots = pass(g, &roots);
        verify::verify(g, name, &roots, leaves);
    }
    roots
}

/// The passes over the body of a region.
fn run_inside(g: &Graph, roots: Vec<Node>, leaves: &[Node]) -> Vec<Node> {
    let roots = in_place::accumulate(g, &run(g, roots, leaves));
    verify::verify(g, "accumulate", &roots, leaves);
    roots
}

/// `roots` made anew from `nodes`, which ascend. `change` is given a node and the images so far, and may replace it.
fn rewrite(
    g: &Graph,
    nodes: &[Node],
    roots: &[Node],
    mut change: impl FnMut(Node, &dyn Fn(Node) -> Node) -> Option<Node>,
) -> Vec<Node> {
    let mut images = rustc_hash::FxHashMap::default();
    for &node in nodes {
        let (inst, image) = (g.inst(node), |node| *images.get(&node).unwrap_or(&node));
        let new = change(node, &image).unwrap_or_else(|| {
            let args: super::Args = inst.args.iter().map(|&arg| image(arg)).collect();
            if args == inst.args { node } else { g.build(inst.op, &args, inst.shape) }
        });
        if new != node {
            images.insert(node, new);
        }
    }
    roots.iter().map(|root| *images.get(root).unwrap_or(root)).collect()
}
