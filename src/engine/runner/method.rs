//! Iterates a named method in batches.

use std::time::{Duration, Instant};

use super::{Ending, Runner, Supervision};
use crate::engine::draft::slot;
use crate::engine::history::Pace;
use crate::engine::state::once;
use crate::engine::{Outcome, Status};
use crate::ir::Failure;
use crate::kernels::halt;
use crate::solvers::Cause;
use crate::solvers::certificate::MethodStop;
use crate::source::{Diagnostic, Result};

/// Batches grow until they take this long, which bounds the wait for a callback.
const BATCH_TIME: Duration = Duration::from_millis(10);

impl Runner {
    pub(super) fn run_method(&mut self, control: &mut Supervision) -> Result<Outcome> {
        let has_rule = self.state.plan.facts.has_rule;
        let earlier_evaluations = self.state.evaluations();
        let mut pace = Pace::default();
        let mut residual = None;
        if !has_rule || control.trace {
            residual = Some(self.state.residual()?.0);
            self.was_undefined_at_start = residual.is_some_and(|residual| !residual.is_finite());
        }
        if control.trace {
            self.trace.push(self.state.sample(0)?);
        }
        let mut ending = match residual {
            Some(residual) if !has_rule && residual <= control.tol => Ending::Converged,
            _ if control.limit == 0 => Ending::Limit,
            _ => self.iterate(control, &mut pace, earlier_evaluations)?,
        };
        let [iterations, measure, seconds] =
            [slot::DONE, slot::MEASURE, slot::SECONDS].map(|slot| self.state.get(slot));
        let (iterations, evaluations) = (iterations as u64, (self.state.evaluations() - earlier_evaluations).max(1));
        let is_halted = ending == Ending::Halted;
        if let Some(checkpoint) = self.checkpoint.as_ref().filter(|_| is_halted) {
            checkpoint.rewind(&mut self.state, iterations)?;
            halt::lower();
            ending = control
                .interruption(Instant::now(), iterations, measure, self.state.result())
                .unwrap_or(Ending::Timeout);
        } else if matches!(ending, Ending::Timeout | Ending::Interrupted) {
            self.halt = None;
        }
        let is_finite = ending == Ending::Converged || self.state.is_finite();
        if let Some(checkpoint) = self.checkpoint.as_ref().filter(|_| !is_finite && iterations > 0) {
            checkpoint.rewind(&mut self.state, iterations - 1)?;
            self.is_rewound = true;
        }
        let (residual, failure) = match ending {
            Ending::Converged => (self.state.get(slot::RESIDUAL), None),
            _ => halt::watching(self.halt.as_ref(), || self.state.residual())?,
        };
        let is_unjudged = halt::lower() && failure.is_some();
        if is_unjudged {
            ending = control
                .interruption(Instant::now(), iterations, measure, self.state.result())
                .unwrap_or(Ending::Timeout);
        }
        self.failure = self.failure.take().or(failure);
        let cause = match ending {
            Ending::Interrupted => Cause::Interrupted,
            _ if !is_finite => Cause::Undefined,
            Ending::Rule | Ending::Stop => Cause::Rule,
            _ => Cause::Limit,
        };
        let (x, terrain) = (self.state.result(), &mut self.terrain);
        let descends = || terrain.as_mut().is_some_and(|terrain| terrain.descends(x, residual, control.warm));
        let stop = MethodStop { cause, residual, has_failed: self.failure.is_some() };
        self.end = if is_unjudged { cause } else { halt::watching(None, || stop.end(control.tol, descends)) };
        self.is_out_of_time = ending == Ending::Timeout;
        let status = Status::of(self.end);
        Ok(Outcome {
            status,
            iterations,
            evaluations,
            residual,
            seconds,
            rate: pace.rate(iterations, measure),
            stalled: self.end == Cause::Descends
                || (matches!(self.end, Cause::Rule | Cause::Limit)
                    && iterations > 0
                    && pace.has_stalled(iterations, measure)),
        })
    }

    fn iterate(&mut self, control: &mut Supervision, pace: &mut Pace, earlier_evaluations: u64) -> Result<Ending> {
        let state = &mut self.state;
        let (has_rule, is_single) =
            (state.plan.facts.has_rule, control.every_iteration || state.plan.facts.reads_seconds);
        let mut began = Instant::now();
        self.checkpoint.iter_mut().for_each(|checkpoint| checkpoint.offer(state, 0, began, control.halt.is_some()));
        if let Some(begin) = &mut state.begin
            && let Err(failure) = once(&mut **begin, &mut state.slots)?
        {
            return Ok(self.failed(failure));
        }
        let (mut done, mut batch_len) = (0, 1);
        loop {
            let wanted = if control.trace { self.trace.next_after(done) } else { u64::MAX };
            let most = batch_len.min(Pace::next_after(done).min(control.limit).min(wanted) - done);
            let step = state.step.as_mut().ok_or_else(|| Diagnostic::bug("a method has no step"))?;
            let batch = step.iterate(&mut state.slots, most);
            let now = Instant::now();
            let took = now - std::mem::replace(&mut began, now);
            done += batch.steps;
            state.set(slot::DONE, done as f64);
            state.set(slot::SECONDS, state.get(slot::SECONDS) + took.as_secs_f64());
            if !is_single && batch.steps == batch_len {
                batch_len = if took < BATCH_TIME { 2 * batch_len } else { batch_len.div_ceil(2) };
            }
            let stopped = match batch.stopped {
                Ok(stopped) => stopped,
                Err(Failure::Error(error)) => return Err(error),
                Err(failure) => return Ok(self.failed(failure)),
            };
            if state.plan.facts.stop.is_some_and(|slot| state.get(slot) != 0.0) {
                state.set(slot::DONE, done as f64 - 1.0);
                return Ok(Ending::Stop);
            }
            let measure = state.get(slot::MEASURE);
            pace.note(done, measure);
            let interruption = control.interruption(now, done, measure, state.result());
            if has_rule && state.get(slot::VERDICT) != 0.0 {
                return Ok(Ending::Rule);
            }
            // The step's own test is a quick one; only the residual computed with care ends the run.
            if stopped || done == wanted {
                let (residual, failure) = state.residual()?;
                if failure.is_some() && halt::lower() {
                    return Ok(Ending::Halted);
                }
                if stopped && !residual.is_finite() && (failure.is_none() || !measure.is_finite()) {
                    return Ok(Ending::Diverged);
                }
                if stopped && !has_rule && residual <= control.tol {
                    return Ok(Ending::Converged);
                }
                if done == wanted {
                    self.trace.push(state.sample(state.evaluations() - earlier_evaluations)?);
                    began = Instant::now();
                }
            }
            if let Some(ending) = interruption.or((done >= control.limit).then_some(Ending::Limit)) {
                return Ok(ending);
            }
            self.checkpoint
                .iter_mut()
                .for_each(|checkpoint| checkpoint.offer(state, done, now, control.halt.is_some()));
        }
    }

    fn failed(&mut self, failure: Failure) -> Ending {
        if halt::lower() {
            return Ending::Halted;
        }
        self.failure = Some(failure);
        Ending::Failed
    }
}
