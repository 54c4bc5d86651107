//! Finds the last finite iterate of a method that has met a NaN or was halted, by running it again from a saved state.
//! Keeping every iterate until its successor is known would slow all other runs.

use std::time::{Duration, Instant};

use super::draft::slot;
use super::state::{RunState, once};
use crate::kernels::Buffer;
use crate::source::Result;

/// A long run is saved this often, which bounds the time that going back takes.
const INTERVAL: Duration = Duration::from_secs(5);
/// One that may be halted must go back quickly. It is saved this often, or after so many times what saving takes.
const SHORT_INTERVAL: Duration = Duration::from_millis(50);
const SAVINGS: u32 = 50;

pub struct Checkpoint {
    /// Until the first interval has passed only the start is written, and the rest takes no memory.
    slots: Vec<Buffer>,
    done: u64,
    saved_at: Instant,
    interval: Duration,
}

impl Checkpoint {
    pub fn new(state: &RunState) -> Result<Self> {
        let slots = state.slots.iter().map(|slot| Buffer::zeros(slot.len())).collect::<Result<_>>()?;
        Ok(Self { slots, done: 0, saved_at: Instant::now(), interval: INTERVAL })
    }

    /// How many of the first slots it holds.
    fn count(&self, state: &RunState) -> usize {
        match self.done {
            0 if state.plan.facts.reads_previous => slot::PREVIOUS + 1,
            0 => slot::X + 1,
            _ => self.slots.len(),
        }
    }

    /// To be called before the first iteration, and after each batch.
    pub fn offer(&mut self, state: &RunState, done: u64, now: Instant, may_be_halted: bool) {
        if done == 0 || (now - self.saved_at >= self.interval && state.is_finite()) {
            (self.done, self.saved_at) = (done, now);
            let count = self.count(state);
            self.slots.iter_mut().zip(&state.slots).take(count).for_each(|(saved, slot)| saved.copy_from_slice(slot));
            self.interval =
                if may_be_halted { (SAVINGS * now.elapsed()).clamp(SHORT_INTERVAL, INTERVAL) } else { INTERVAL };
        }
    }

    fn restore(&self, state: &mut RunState) {
        let count = self.count(state);
        state.slots.iter_mut().zip(&self.slots).take(count).for_each(|(slot, saved)| slot.copy_from_slice(saved));
        state.set(slot::DONE, self.done as f64);
    }

    /// Puts `state` where it was after `wanted` iterations, or at the checkpoint if that is not finite.
    pub fn rewind(&self, state: &mut RunState, wanted: u64) -> Result<()> {
        self.restore(state);
        state.machines().for_each(|machine| machine.reset());
        let RunState { begin, step, slots, .. } = state;
        let mut is_sound = match begin {
            Some(begin) if self.done == 0 => once(&mut **begin, slots)?.is_ok(),
            _ => true,
        };
        let mut done = self.done;
        while let Some(step) = step.as_mut().filter(|_| is_sound && done < wanted) {
            let batch = step.iterate(slots, wanted - done);
            (done, is_sound) = (done + batch.steps, batch.stopped.is_ok());
        }
        if !state.is_finite() {
            self.restore(state);
        }
        Ok(())
    }
}
