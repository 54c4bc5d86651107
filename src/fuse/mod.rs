//! Turns a routine into loops over buffers planned once.
//!
//! `phases` hoists each node as far out as it can go, `lower` writes the nodes as the items of a `flow`,
//! `schedule` groups those into loops, `buffers` gives them memory, and `assemble` writes out the `plan`.

mod assemble;
mod blocks;
mod buffers;
mod contract;
mod flow;
mod listing;
mod lower;
mod outline;
mod patterns;
mod phases;
mod plan;
mod schedule;
mod segment;
mod stages;
#[cfg(test)]
mod tests;
mod tiny;

pub use plan::*;
pub use segment::{Lane, Segment, Test};

use crate::ir::{Graph, Routine};
use crate::source::Result;

/// Every pass, in order. `fma` says whether the CPU can fuse a product with a sum.
pub fn plan(graph: &Graph, routine: &Routine, fma: bool) -> Result<Plan> {
    let phases = phases::split(graph, routine)?;
    let tiny = tiny::longest(graph, &phases);
    let mut flow = lower::lower(graph, routine, &phases, tiny);
    flow.prune();
    if fma {
        contract::factor(&mut flow);
        contract::contract(&mut flow);
    }
    let schedule = schedule::schedule(&flow, &phases);
    let memory = buffers::assign(&flow, &phases, &schedule, tiny);
    let mut plan = assemble::assemble(graph, routine, &flow, &schedule, memory);
    outline::outline(&mut plan);
    Ok(plan)
}
