//! The slots of a run, and the machines that read results off them.

use std::sync::Arc;

use super::draft::slot;
use super::layout::{ValueLayout, parts};
use super::plan::JobPlan;
use super::{Sample, Value};
use crate::ir::{Code, Failure, Machine};
use crate::kernels::Buffer;
use crate::source::Result;

pub struct RunState {
    pub plan: Arc<JobPlan>,
    pub slots: Vec<Buffer>,
    pub begin: Option<Box<dyn Machine>>,
    pub step: Option<Box<dyn Machine>>,
    residual: Box<dyn Machine>,
    relative: Option<Box<dyn Machine>>,
    shows: Option<Box<dyn Machine>>,
}

/// Runs a routine that is one step. A failure of the mathematics is the inner error.
pub fn once(machine: &mut dyn Machine, slots: &mut [Buffer]) -> Result<Result<(), Failure>> {
    match machine.iterate(slots, 1).stopped {
        Err(Failure::Error(error)) => Err(error),
        stopped => Ok(stopped.map(drop)),
    }
}

impl RunState {
    pub fn new(plan: &Arc<JobPlan>) -> Result<Self> {
        let machine = |code: &Option<Arc<dyn Code>>| code.as_ref().map(|code| code.machine()).transpose();
        Ok(Self {
            plan: plan.clone(),
            slots: plan.facts.slot_lengths.iter().map(|&len| Buffer::zeros(len)).collect::<Result<_>>()?,
            begin: machine(&plan.begin)?,
            step: machine(&plan.step)?,
            residual: plan.residual.machine()?,
            relative: machine(&plan.relative)?,
            shows: machine(&plan.shows)?,
        })
    }

    pub fn machines(&mut self) -> impl Iterator<Item = &mut Box<dyn Machine>> {
        [&mut self.begin, &mut self.step, &mut self.relative, &mut self.shows]
            .into_iter()
            .flatten()
            .chain([&mut self.residual])
    }

    pub fn get(&self, slot: usize) -> f64 {
        self.slots[slot][0]
    }

    pub fn set(&mut self, slot: usize, value: f64) {
        self.slots[slot][0] = value;
    }

    pub fn result(&self) -> &[f64] {
        &self.slots[slot::X][..self.plan.facts.result_len]
    }

    pub fn is_finite(&self) -> bool {
        self.slots[slot::X].iter().fold(true, |all, entry| all & entry.is_finite())
    }

    /// The evaluations made by the method since its machines were reset.
    pub fn evaluations(&self) -> u64 {
        self.begin.iter().chain(&self.step).map(|machine| machine.evaluations()).sum()
    }

    /// The problem's residual at the iterate. It is NaN, with the reason, when it cannot be computed.
    pub fn residual(&mut self) -> Result<(f64, Option<Failure>)> {
        let failure = once(&mut *self.residual, &mut self.slots)?.err();
        if failure.is_some() || !self.is_finite() {
            self.set(slot::RESIDUAL, f64::NAN);
        }
        Ok((self.get(slot::RESIDUAL), failure))
    }

    /// A named method's residual beside its own terms. The slots must hold the residual.
    pub fn relative_residual(&mut self) -> Result<Option<f64>> {
        let Some(machine) = &mut self.relative else { return Ok(None) };
        Ok(once(&mut **machine, &mut self.slots)?.ok().map(|()| self.get(slot::MEASURE)))
    }

    /// Computes the shows, and says why if they could not be.
    pub fn show(&mut self) -> Result<Option<Failure>> {
        let Some(machine) = &mut self.shows else { return Ok(None) };
        let failure = once(&mut **machine, &mut self.slots)?.err();
        if failure.is_some() {
            self.slots[slot::SHOWN].fill(f64::NAN);
        }
        Ok(failure)
    }

    pub fn shown(&self) -> Vec<(String, Value)> {
        let parts = parts(&self.plan.facts.shows, &self.slots[slot::SHOWN]);
        parts.map(|(name, layout, numbers)| (name.to_owned(), layout.value(numbers))).collect()
    }

    /// The slots must hold the iteration's count, time and residual.
    pub fn sample(&mut self, evaluations: u64) -> Result<Sample> {
        self.show()?;
        let parts = parts(&self.plan.facts.shows, &self.slots[slot::SHOWN]);
        Ok(Sample {
            iteration: self.get(slot::DONE) as u64,
            evaluations,
            seconds: self.get(slot::SECONDS),
            residual: self.get(slot::RESIDUAL),
            show: parts
                .filter(|(_, layout, _)| matches!(layout, ValueLayout::Number))
                .map(|(.., numbers)| numbers[0])
                .collect(),
        })
    }
}
