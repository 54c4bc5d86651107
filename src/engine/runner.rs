//! Runs a plan: starts it, iterates in batches, and gives it the status that its residual earns.

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::{Duration, Instant};

use super::auto::{Auto, AutoRequest};
use super::checkpoint::Checkpoint;
use super::draft::{fixed, slot};
use super::history::{Pace, Trace};
use super::plan::JobPlan;
use super::state::{RunState, once};
use super::terrain::Terrain;
use super::{Label, Outcome, Run, Status};
use crate::ir::Failure;
use crate::kernels::vector::largest;
use crate::kernels::{Buffer, check_memory, halt};
use crate::solvers::Cause;
use crate::solvers::certificate::{MethodStop, is_small_by_units};
use crate::source::{Diagnostic, Result};

/// Batches grow until they take this long, which bounds the wait for a callback.
const BATCH_TIME: Duration = Duration::from_millis(10);

/// How one run ends, and who watches it.
pub struct Supervision<'a> {
    pub tol: f64,
    pub limit: u64,
    pub seed: f64,
    pub deadline: Option<Instant>,
    /// Is raised if an iteration goes on long after the deadline, or after `watch` would break.
    pub halt: Option<&'a Arc<AtomicBool>>,
    pub trace: bool,
    /// Whether `watch` sees every iteration, and not only the ends of batches.
    pub every_iteration: bool,
    /// Whether inner solvers keep what they learnt in the last run.
    pub warm: bool,
    pub watch: &'a mut Watcher<'a>,
}

/// Is given the iterations done, the measure and the iterate.
type Watcher<'a> = dyn FnMut(u64, f64, &[f64]) -> ControlFlow<()> + 'a;

#[derive(Clone, Copy, PartialEq)]
enum Ending {
    Converged,
    Rule,
    /// A `stop if` held.
    Stop,
    /// An iteration was cut short.
    Halted,
    Limit,
    Timeout,
    Interrupted,
    Diverged,
    Failed,
}

impl Supervision<'_> {
    fn interruption(&mut self, now: Instant, iteration: u64, measure: f64, x: &[f64]) -> Option<Ending> {
        if (self.watch)(iteration, measure, x).is_break() {
            return Some(Ending::Interrupted);
        }
        self.deadline.is_some_and(|deadline| now >= deadline).then_some(Ending::Timeout)
    }
}

/// The working memory of one run at a time. Only `report` and a trace allocate.
pub struct Runner {
    state: RunState,
    /// With the iterate that it works on.
    auto: Option<(Auto, Buffer)>,
    /// Only for a named method.
    checkpoint: Option<Checkpoint>,
    terrain: Option<Terrain>,
    trace: Trace,
    end: Cause,
    tol: f64,
    is_out_of_time: bool,
    /// Whether the result is the iterate before a NaN or an infinity.
    is_rewound: bool,
    failure: Option<Failure>,
    was_undefined_at_start: bool,
    /// The flag of the run at hand, unless it has ended in good time and may finish its report.
    halt: Option<Arc<AtomicBool>>,
}

impl Runner {
    pub fn new(plan: &Arc<JobPlan>) -> Result<Self> {
        let auto = match &plan.auto {
            Some((auto, codes)) => Some((Auto::new(auto, codes)?, Buffer::zeros(plan.facts.result_len)?)),
            None => None,
        };
        let state = RunState::new(plan)?;
        Ok(Self {
            checkpoint: auto.is_none().then(|| Checkpoint::new(&state)).transpose()?,
            terrain: plan.terrain.as_ref().map(|terrain| Terrain::new(terrain, plan.facts.result_len)).transpose()?,
            state,
            auto,
            trace: Trace::default(),
            end: Cause::Limit,
            tol: 0.0,
            is_out_of_time: false,
            is_rewound: false,
            failure: None,
            was_undefined_at_start: false,
            halt: None,
        })
    }

    pub fn plan(&self) -> &Arc<JobPlan> {
        &self.state.plan
    }

    pub fn result(&self) -> &[f64] {
        self.state.result()
    }

    /// Sets one of the job's inputs, or past those a parameter.
    pub fn set_input(&mut self, position: usize, value: &[f64]) {
        self.fix(fixed::OWN + position, value);
    }

    fn fix(&mut self, position: usize, value: &[f64]) {
        self.state.machines().for_each(|machine| _ = machine.fix(position, value));
        self.auto.iter_mut().for_each(|(auto, _)| auto.fix(position, value));
        self.terrain.iter_mut().for_each(|terrain| terrain.fix(position, value));
    }

    /// Puts the next run at these points; one number stands for the constant element. With none, it goes
    /// on from where the last one ended. A short start leaves the rest of the iterate as it is.
    pub fn place(&mut self, start: Option<&[f64]>, previous: Option<&[f64]>) {
        let [x, earlier, ..] = &mut self.state.slots[..] else { return };
        let put = |slot: &mut [f64], point: &[f64]| match point {
            [constant] => slot.fill(*constant),
            _ => slot[..point.len()].copy_from_slice(point),
        };
        start.into_iter().for_each(|start| put(x, start));
        if self.state.plan.facts.reads_previous {
            put(earlier, previous.unwrap_or(x));
        }
    }

    pub fn run(&mut self, control: &mut Supervision) -> Result<Outcome> {
        let start = std::mem::take(&mut self.state.slots[slot::X]);
        self.fix(fixed::START, &start);
        self.fix(fixed::START_SIZE, &[largest(&start[..self.state.plan.facts.result_len])]);
        self.state.slots[slot::X] = start;
        self.fix(fixed::TOL, &[control.tol]);
        self.fix(fixed::SEED, &[control.seed]);
        if !control.warm {
            self.state.machines().for_each(|machine| machine.reset());
        }
        let plan = self.state.plan.clone();
        // Until an iteration has given them values, the method's names show as NaN.
        self.state.slots[slot::SHOWN + 1..].iter_mut().filter(|own| own.len() == 1).for_each(|own| own[0] = f64::NAN);
        let counters = plan.facts.requirements.iter().map(|(slot, _)| *slot).chain(plan.facts.stop);
        counters.chain([slot::DONE, slot::SECONDS, slot::VERDICT]).for_each(|slot| self.state.set(slot, 0.0));
        (self.trace, self.failure, self.was_undefined_at_start) = (Trace::default(), None, false);
        (self.tol, self.is_rewound) = (control.tol, false);

        self.halt = control.halt.cloned();
        let outcome = halt::watching(control.halt, || {
            halt::lower();
            if self.auto.is_some() { self.run_auto(control) } else { self.run_method(control) }
        })?;
        self.state.set(slot::DONE, outcome.iterations as f64);
        self.state.set(slot::SECONDS, outcome.seconds);
        self.state.set(slot::RESIDUAL, outcome.residual);
        if control.trace {
            self.trace.push(halt::watching(self.halt.as_ref(), || self.state.sample(outcome.evaluations))?);
        }
        Ok(outcome)
    }

    fn run_method(&mut self, control: &mut Supervision) -> Result<Outcome> {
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

    fn run_auto(&mut self, control: &mut Supervision) -> Result<Outcome> {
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
                "the parts seem to have no common solution: one is missed by little only in its own units".into(),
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
