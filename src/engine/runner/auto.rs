//! Runs `auto` under the file's rule and the caller's watch.

use std::ops::ControlFlow;
use std::time::Instant;

use super::{Ending, Runner, Supervision};
use crate::engine::auto::AutoRequest;
use crate::engine::draft::slot;
use crate::engine::state::once;
use crate::engine::{Outcome, Status};
use crate::kernels::halt;
use crate::solvers::Cause;
use crate::solvers::certificate::is_small_by_units;
use crate::source::{Diagnostic, Result};

impl Runner {
    pub(super) fn run_auto(&mut self, control: &mut Supervision) -> Result<Outcome> {
        let Self { state, auto: Some((auto, x)), terrain, trace, .. } = self else {
            return Err(Diagnostic::bug("a run has no solver"));
        };
        let needs_slots = control.trace || state.step.is_some() || state.plan.facts.reads_previous;
        x.copy_from_slice(state.result());
        if control.trace {
            state.residual()?;
            trace.push(state.sample(0)?);
        }
        let (tol, limit, warm) = (control.tol, control.limit, control.warm);
        let mut began = Instant::now();
        let mut look = |iteration: u64, evaluations, residual, x: &[f64]| -> Result<Option<Ending>> {
            let now = Instant::now();
            if needs_slots && iteration > 0 {
                state.slots.swap(slot::X, slot::PREVIOUS);
                state.slots[slot::X].copy_from_slice(x);
                state.set(slot::DONE, iteration as f64);
                state.set(slot::SECONDS, (now - began).as_secs_f64());
                state.set(slot::RESIDUAL, residual);
                if let Some(rule) = &mut state.step {
                    once(&mut **rule, &mut state.slots)?.map_err(Diagnostic::from)?;
                }
                if control.trace && trace.wants(iteration) {
                    trace.push(state.sample(evaluations)?);
                    began += now.elapsed();
                }
            }
            Ok(control
                .interruption(now, iteration, residual, x)
                .or((state.get(slot::VERDICT) != 0.0).then_some(Ending::Rule)))
        };
        let mut ending = Ok(None);
        let mut watch = |iteration, evaluations, residual, x: &[f64]| {
            ending = look(iteration, evaluations, residual, x);
            if matches!(ending, Ok(None)) { ControlFlow::Continue(()) } else { ControlFlow::Break(()) }
        };
        let (mut end, mut outcome) = auto.solve(x, AutoRequest { tol, limit, warm }, terrain.as_mut(), &mut watch)?;
        outcome.seconds = began.elapsed().as_secs_f64();
        let mut ending = if halt::is_raised() { None } else { ending?.filter(|_| end == Cause::Interrupted) };
        // Once halted, the operator fails at every point, so the solver's verdict says nothing.
        if halt::lower() {
            ending = control.interruption(Instant::now(), outcome.iterations, outcome.residual, x);
            end = if ending == Some(Ending::Interrupted) { Cause::Interrupted } else { Cause::Limit };
            outcome.status = Status::of(end);
            auto.forget_verdict();
        } else if matches!(ending, Some(Ending::Rule | Ending::Timeout)) {
            // With no iterations allowed, it only judges the point.
            let (request, mut watch) =
                (AutoRequest { tol, limit: 0, warm: true }, |_, _, _, _: &[f64]| ControlFlow::Continue(()));
            let is_solved =
                outcome.residual <= tol && auto.solve(x, request, terrain.as_mut(), &mut watch)?.0 == Cause::Met;
            let otherwise = if ending == Some(Ending::Rule) { Cause::Rule } else { Cause::Limit };
            end = if is_solved { Cause::Met } else { otherwise };
            outcome.status = Status::of(end);
        }
        state.slots[slot::X].copy_from_slice(x);
        if end == Cause::Met && state.relative_residual()?.is_some_and(|relative| is_small_by_units(relative, tol)) {
            end = Cause::Apart;
            (outcome.status, outcome.stalled) = (Status::of(end), true);
        }
        (self.end, self.is_out_of_time) = (end, ending == Some(Ending::Timeout));
        Ok(outcome)
    }
}
