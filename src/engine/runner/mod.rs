//! Runs a plan: starts it, iterates in batches, and gives it the status that its residual earns.

mod auto;
mod method;
mod report;

use std::ops::ControlFlow;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;
use std::time::Instant;

use super::Outcome;
use super::auto::Auto;
use super::checkpoint::Checkpoint;
use super::draft::{fixed, slot};
use super::history::Trace;
use super::plan::JobPlan;
use super::state::RunState;
use super::terrain::Terrain;
use crate::ir::Failure;
use crate::kernels::vector::largest;
use crate::kernels::{Buffer, halt};
use crate::solvers::Cause;
use crate::source::Result;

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
}
