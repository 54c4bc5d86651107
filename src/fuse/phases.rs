//! Cuts a routine into straight runs of nodes, so that each node is computed in the outermost loop that can.

use rustc_hash::{FxHashMap, FxHashSet};

use crate::ir::{Body, Graph, Node, Op, Routine, Search};
use crate::source::{Diagnostic, Result};

/// The phase that depends only on fixed inputs.
pub const PREPARE: usize = 0;
/// The first phase of a call or a step.
pub const BODY: usize = 1;

pub struct Phase {
    /// Ascending, without constants and trials.
    pub nodes: Vec<Node>,
    pub end: Boundary,
    /// The first phase of the innermost loop around this one: a search, the body, or `PREPARE`.
    pub head: usize,
}

#[derive(Clone, Copy)]
pub enum Boundary {
    Prepared,
    Open { trial: Node },
    Close { trial: Node, accepted: Node },
    Done,
}

/// A node's rank is the latest thing that it depends on: fixed inputs, slots, or a trial, in the order of opening.
const FIXED_RANK: usize = 0;
const SLOT_RANK: usize = 1;

pub fn split(graph: &Graph, routine: &Routine) -> Result<Vec<Phase>> {
    let (searches, mut roots): (&[Search], Vec<Node>) = match &routine.body {
        Body::Value(value) => (&[], vec![*value]),
        Body::Step(step) => (&step.searches, step.updates.iter().map(|update| update.1).chain([step.stop]).collect()),
    };
    let mut ranks: FxHashMap<Node, usize> = routine.fixed.iter().map(|&input| (input, FIXED_RANK)).collect();
    ranks.extend(routine.slots.iter().map(|&input| (input, SLOT_RANK)));
    for (position, search) in flattened(searches).into_iter().enumerate() {
        ranks.insert(search.trial, SLOT_RANK + 1 + position);
        roots.extend([search.trial, search.accepted]);
    }
    for node in graph.reachable(&roots) {
        if graph.is_constant(node) || ranks.contains_key(&node) {
            continue;
        }
        let inst = graph.inst(node);
        if matches!(inst.op, Op::Input(_) | Op::Trial(_)) {
            return Err(Diagnostic::bug("a routine reads a value that it is not given"));
        }
        let rank = inst.args.iter().filter_map(|arg| ranks.get(arg)).max();
        ranks.insert(node, rank.copied().unwrap_or(FIXED_RANK));
    }
    let mut splitter = Splitter { graph, ranks, phases: Vec::new() };
    splitter.phase(roots.clone(), SLOT_RANK, PREPARE, Boundary::Prepared);
    splitter.searches(searches, BODY);
    splitter.phase(roots, usize::MAX, BODY, Boundary::Done);
    Ok(splitter.phases)
}

fn flattened(searches: &[Search]) -> Vec<&Search> {
    searches.iter().flat_map(|search| std::iter::once(search).chain(flattened(&search.inner))).collect()
}

struct Splitter<'a> {
    graph: &'a Graph,
    /// Of the nodes that have no phase yet.
    ranks: FxHashMap<Node, usize>,
    phases: Vec<Phase>,
}

impl Splitter<'_> {
    fn searches(&mut self, searches: &[Search], head: usize) {
        for search in searches {
            let Search { trial, accepted, .. } = *search;
            let needs = flattened(std::slice::from_ref(search)).into_iter().flat_map(|s| [s.trial, s.accepted]);
            self.phase(needs.collect(), self.ranks[&trial], head, Boundary::Open { trial });
            self.ranks.remove(&trial);
            let head = self.phases.len();
            self.searches(&search.inner, head);
            self.phase(vec![accepted], usize::MAX, head, Boundary::Close { trial, accepted });
        }
    }

    /// Adds a phase of all that `pending` still needs with a rank below `limit`.
    fn phase(&mut self, mut pending: Vec<Node>, limit: usize, head: usize, end: Boundary) {
        let mut seen = FxHashSet::default();
        let mut nodes = Vec::new();
        while let Some(node) = pending.pop() {
            let Some(&rank) = self.ranks.get(&node) else { continue };
            if rank < limit {
                self.ranks.remove(&node);
                nodes.push(node);
            } else if !seen.insert(node) {
                continue;
            }
            pending.extend(self.graph.inst(node).args);
        }
        nodes.sort_unstable();
        self.phases.push(Phase { nodes, end, head });
    }
}
