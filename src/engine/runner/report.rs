//! The record of a finished run, with its notes and warnings.

use super::Runner;
use crate::engine::{Label, Outcome, Run, Status};
use crate::ir::Failure;
use crate::kernels::{check_memory, halt};
use crate::solvers::Cause;
use crate::solvers::certificate::is_small_by_units;
use crate::source::{Diagnostic, Result};

impl Runner {
    /// The warning for a named method whose residual is small only in the problem's units.
    fn doubt_of_units(&mut self) -> Result<Option<Diagnostic>> {
        let relative = self.state.relative_residual()?.filter(|&relative| is_small_by_units(relative, self.tol));
        Ok(relative.map(|relative| {
            let message = format!(
                "the residual is below `tol` only because of the problem's units: beside its own terms it is {relative:.1e}"
            );
            let hint = "this may be far from a solution; rescale the problem, lower `tol`, or use `auto`";
            Diagnostic::warning(message).with_hint(hint).at(self.state.plan.facts.span)
        }))
    }

    /// All about the run that has just ended with `outcome`.
    pub fn report(&mut self, index: usize, label: Label, outcome: Outcome) -> Result<Run> {
        let mut notes = self.auto.as_ref().map(|(auto, _)| auto.notes()).unwrap_or_default();
        let reason = |failure: Failure| Diagnostic::from(failure).message().to_owned();
        notes.extend(self.failure.clone().filter(|_| outcome.status == Status::Failed).map(reason));
        if self.is_out_of_time && outcome.status != Status::Solved {
            notes.push("the time ran out".into());
        }
        if self.state.plan.facts.stop.is_some_and(|slot| self.state.get(slot) != 0.0) {
            notes.push(format!("the method's `stop if` held in iteration {}", outcome.iterations + 1));
        }
        if self.is_rewound {
            notes.push(format!(
                "iteration {} gave a NaN or an infinity; this is the iterate before it",
                outcome.iterations
            ));
        }
        if self.end == Cause::Descends {
            notes.push(
                "the residual is small, but the function is lower nearby: this is a maximum, a saddle or the switch of \
                 a branch, not a minimum; give another `start`"
                    .into(),
            );
        }
        if self.end == Cause::Apart {
            notes.push(
                "the parts seem to have no common solution: one is missed by little only in its own units, or a lower level is badly scaled".into(),
            );
        }
        if self.end == Cause::Undefined && self.auto.is_none() && !self.is_rewound && !self.was_undefined_at_start {
            notes.push("the operator is undefined or infinite at the last iterate".into());
        }
        // `auto` has already been judged by the same measure.
        let doubt = if outcome.status == Status::Solved && self.auto.is_none() { self.doubt_of_units()? } else { None };
        if self.was_undefined_at_start && matches!(outcome.status, Status::Diverged | Status::Failed) {
            notes.push(
                "the residual is not finite at the start; give a `start` at which the operator is defined".into(),
            );
        }
        let failure = halt::watching(self.halt.as_ref(), || {
            halt::lower();
            self.state.show()
        })?;
        notes.extend(failure.map(|failure| format!("the shown values could not be computed: {}", reason(failure))));
        let broken = |(slot, warning): &(usize, Diagnostic)| {
            let iteration = self.state.get(*slot);
            // A condition that fails only once the iterates are NaN tells nothing new.
            let is_symptom =
                outcome.status == Status::Diverged && iteration > 1.0 && iteration == outcome.iterations as f64;
            (iteration > 0.0 && !is_symptom)
                .then(|| warning.clone().continued(format!(", which is false in iteration {iteration}")))
        };
        check_memory(self.result().len(), "keeping the solution")?;
        Ok(Run {
            index,
            label,
            outcome,
            x: self.result().to_vec(),
            shape: vec![self.result().len()],
            nodes: None,
            show: self.state.shown(),
            multipliers: self.auto.as_ref().map(|(auto, _)| auto.multipliers()).unwrap_or_default(),
            discretisation_error: None,
            notes,
            warnings: self.state.plan.facts.requirements.iter().filter_map(broken).chain(doubt).collect(),
            trace: std::mem::take(&mut self.trace.samples),
        })
    }
}
