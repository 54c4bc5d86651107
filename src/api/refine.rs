//! The discretisation error: the distance to the same run's result on twice the nodes.

use super::schedule::{Campaign, CompiledRuns};
use crate::engine::{Run, Status};
use crate::ir::Graph;
use crate::model::Space;
use crate::source::{Diagnostic, Result};

pub fn explained(error: Diagnostic) -> Diagnostic {
    error.with_hint("this arose on twice the nodes; to be refined, a file must give its functions by formulas, not by arrays of values")
}

pub fn estimate(coarse: &CompiledRuns, fine: &CompiledRuns, batch: &Campaign, runs: &mut [Run]) -> Result<()> {
    if coarse.labels.len() != fine.labels.len() {
        return Err(Diagnostic::error("the file has other runs on twice the nodes, so it cannot be refined"));
    }
    let has_result = |run: &Run| matches!(run.outcome.status, Status::Solved | Status::Stopped | Status::Limit);
    let mut wanted: Vec<&mut Run> =
        runs.iter_mut().filter(|run| has_result(run) && coarse.space(run.index).has_nodes()).collect();
    for again in batch.run(fine, &wanted.iter().map(|run| run.index).collect::<Vec<_>>())? {
        let Some(position) = wanted.iter().position(|run| run.index == again.index) else { continue };
        let run = wanted.remove(position);
        if again.outcome.status != run.outcome.status {
            run.notes.push(format!("on twice the nodes its status is `{}`", again.outcome.status));
        }
        if has_result(&again) {
            run.discretisation_error = distance(coarse.space(run.index), &run.x, fine.space(run.index), &again.x)?;
        }
    }
    Ok(())
}

/// In the fine space. There is none if a factor without nodes has changed its length.
fn distance(coarse: &Space, x: &[f64], fine: &Space, y: &[f64]) -> Result<Option<f64>> {
    let g = Graph::default();
    let x =
        coarse.resampled(&g, x, fine, |values, own, finer| own.evaluate(&g, g.data(values), finer.coordinate(&g)))?;
    Ok(x.map(|x| g.constant(fine.norm(&g, g.sub(x, g.data(y))))).transpose()?.map(|norm| norm[0]))
}
