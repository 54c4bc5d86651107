//! Turns a routine into loops over buffers planned once.
//!
//! `lower` writes the nodes as the items of a `flow`, in phases between which control may branch or repeat.
//! `schedule` groups those into loops, `waves` joins loops that read each other's nearby entries, `buffers` gives them
//! memory, and `assemble` writes out the `plan`.

mod assemble;
mod blocks;
mod buffers;
mod contract;
mod flow;
mod formulas;
mod listing;
mod loops;
mod lower;
mod moves;
mod outline;
mod plan;
mod schedule;
mod segment;
mod stages;
mod swaps;
#[cfg(test)]
mod tests;
mod waves;

pub use blocks::LONGEST_BLOCK;
pub use loops::*;
pub use plan::*;
pub use segment::{Lane, Segment, Test};

use crate::ir::{Graph, Routine};
use crate::source::Result;

/// Every pass, in order. `fma` says whether the CPU can fuse a product with a sum.
pub fn plan(graph: &Graph, routine: &Routine, fma: bool) -> Result<Plan> {
    let routine = &graph.optimised(routine);
    let mut flow = lower::lower(graph, routine)?;
    flow.prune();
    flow.verify("lowering");
    if fma {
        contract::factor(&mut flow);
        contract::contract(&mut flow);
        flow.verify("contraction");
    }
    let mut schedule = schedule::schedule(&flow);
    waves::join(&flow, &mut schedule);
    let memory = buffers::assign(&flow, &schedule);
    let mut plan = assemble::assemble(graph, routine, &flow, &schedule, memory);
    swaps::cancel(&mut plan);
    outline::outline(&mut plan);
    plan.verify();
    Ok(plan)
}
