//! The safe face of generated code: every length is checked here before a pointer reaches it.

use std::sync::Arc;

use super::compiler::CodeMemory;
use super::crew::threads_at_hand;
use super::runtime::Runtime;
use super::{program, segment};
use crate::fuse::{Home, Instruction, Plan, Task};
use crate::ir::{Batch, Code, Failure, Machine, Site};
use crate::kernels::Buffer;
use crate::kernels::products::SparseProduct;
use crate::source::{Diagnostic, Result};

/// A plan with its code. The lists follow the plan's own.
pub struct Executable {
    pub plan: Plan,
    pub prepare: Option<program::ProgramFn>,
    pub body: program::ProgramFn,
    pub segments: Vec<segment::SegmentFn>,
    pub products: Vec<Arc<SparseProduct>>,
    /// The routines of each call.
    pub callees: Vec<Vec<Arc<dyn Code>>>,
    pub _memory: Arc<CodeMemory>,
}

pub struct Compiled(pub Arc<Executable>);

impl Code for Compiled {
    fn machine(&self) -> Result<Box<dyn Machine>> {
        let plan = &self.0.plan;
        let mut frame = Buffer::copy_of(&plan.frame)?;
        let cells = frame.as_mut_ptr();
        let (mut buffers, mut pointers) = (Vec::new(), Vec::new());
        for array in &plan.arrays {
            let mut buffer =
                if matches!(array.home, Home::Owned) { Buffer::zeros(array.len)? } else { Buffer::default() };
            pointers.push(match &array.home {
                Home::Cells(first) => cells.wrapping_add(*first),
                Home::Constant(values) => values.as_ptr().cast_mut(),
                Home::Owned | Home::Lent => buffer.as_mut_ptr(),
            });
            buffers.push(buffer);
        }
        let mut swapped = Vec::new();
        for instruction in
            plan.parts.iter().chain([&plan.prepare, &plan.body]).flat_map(|program| &program.instructions)
        {
            if let Instruction::Swap(a, b) = *instruction {
                swapped.extend([a, b]);
            }
        }
        swapped.sort_unstable();
        swapped.dedup();
        let runtime = Runtime::new(self.0.clone(), cells, pointers)?;
        Ok(Box::new(Native { runtime, _frame: frame, buffers, swapped, is_prepared: false, evaluations: 0 }))
    }

    fn is_parallel(&self) -> bool {
        self.0.plan.tasks.iter().any(|task| matches!(task, Task::Loop(body) if body.chunks() > 1))
            || self.0.callees.iter().flatten().any(|code| code.is_parallel())
    }
}

/// Between calls, every array that is not lent has a pointer to as many entries as the plan says.
struct Native {
    runtime: Runtime,
    _frame: Buffer,
    /// What each array owns; during `iterate`, also the slots' buffers.
    buffers: Vec<Buffer>,
    /// The arrays whose pointers a step exchanges.
    swapped: Vec<usize>,
    is_prepared: bool,
    evaluations: u64,
}

// SAFETY: its pointers lead to memory that it owns, to constants, or to what is lent only during a call.
unsafe impl Send for Native {}

impl Native {
    /// Runs the body and counts `steps` down. Says whether a step asked to stop.
    ///
    /// # Safety
    /// Every lent array must point to as many entries as the plan says, and `steps` must not be 0.
    unsafe fn run(&mut self, steps: &mut u64) -> Result<bool, Failure> {
        let (prepare, body) = (self.runtime.executable.prepare, self.runtime.executable.body);
        // SAFETY: the caller has lent what was missing.
        unsafe {
            if let Some(prepare) = prepare.filter(|_| !self.is_prepared) {
                self.runtime.enter(prepare, steps)?;
                self.is_prepared = true;
            }
            self.runtime.enter(body, steps)
        }
    }

    /// Makes the buffers follow the pointers that steps have exchanged.
    fn settle_swaps(&mut self) {
        for &array in &self.swapped {
            let holds_it = |&&other: &&usize| self.buffers[other].as_ptr() == self.runtime.pointers[array].cast_const();
            if let Some(&holder) = self.swapped.iter().find(holds_it) {
                self.buffers.swap(array, holder);
            }
        }
    }
}

/// Each value with its array, where it has one.
fn given<T>(arrays: &[Option<usize>], values: impl IntoIterator<Item = T>) -> impl Iterator<Item = (usize, T)> {
    arrays.iter().zip(values).filter_map(|(&array, value)| Some((array?, value)))
}

impl Machine for Native {
    fn fix(&mut self, position: usize, value: &[f64]) -> bool {
        let Some(array) = self.runtime.executable.plan.fixed[position] else { return false };
        // SAFETY: a fixed input lies in the machine's own memory, and no code is running.
        let held = unsafe { &mut *self.runtime.array(array) };
        assert_eq!(held.len(), value.len());
        let changed = held.iter().zip(value).any(|(old, new)| old.to_bits() != new.to_bits());
        if changed {
            held.copy_from_slice(value);
            self.is_prepared = false;
        }
        changed
    }

    fn call(&mut self, arguments: &[&[f64]], out: &mut [f64]) -> Result<(), Failure> {
        let Runtime { executable, pointers, .. } = &mut self.runtime;
        let plan = &executable.plan;
        let result = plan.result.ok_or_else(|| Diagnostic::bug("a step is called as a function"))?;
        assert!(arguments.len() == plan.slots.len() && out.len() == plan.arrays[result].len);
        for (array, argument) in given(&plan.slots, arguments) {
            assert_eq!(argument.len(), plan.arrays[array].len);
            match plan.arrays[array].home {
                // A function never writes to its slots.
                Home::Lent => pointers[array] = argument.as_ptr().cast_mut(),
                // SAFETY: the cells are as many as the argument's entries.
                _ => unsafe { pointers[array].copy_from_nonoverlapping(argument.as_ptr(), argument.len()) },
            }
        }
        let is_lent = matches!(plan.arrays[result].home, Home::Lent);
        if is_lent {
            pointers[result] = out.as_mut_ptr();
        }
        self.evaluations += plan.evaluations;
        // SAFETY: the slots and the result, which are all that is lent, have been checked.
        unsafe { self.run(&mut 1)? };
        if !is_lent {
            // SAFETY: the result lies in the machine's own memory, and no code is running.
            out.copy_from_slice(unsafe { &*self.runtime.array(result) });
        }
        Ok(())
    }

    fn iterate(&mut self, slots: &mut [Buffer], most: u64) -> Batch {
        let Runtime { executable, pointers, .. } = &mut self.runtime;
        let plan = &executable.plan;
        assert!(plan.result.is_none() && slots.len() == plan.slots.len());
        assert!(given(&plan.slots, &*slots).all(|(array, slot)| slot.len() == plan.arrays[array].len));
        for (array, slot) in given(&plan.slots, &mut *slots) {
            if let Home::Lent = plan.arrays[array].home {
                std::mem::swap(slot, &mut self.buffers[array]);
                pointers[array] = self.buffers[array].as_mut_ptr();
            } else {
                // SAFETY: the cells are as many as the slot's entries.
                unsafe { pointers[array].copy_from_nonoverlapping(slot.as_ptr(), slot.len()) };
            }
        }
        let workspace = &self.runtime.workspace;
        let threads = if workspace.most_threads() > 1 { workspace.most_threads().min(threads_at_hand()) } else { 1 };
        let crew = (threads > 1).then(|| workspace.crew.clone());
        let mut left = most;
        // SAFETY: the slots, which are all that is lent, have been checked.
        let mut steps = || if most == 0 { Ok(false) } else { unsafe { self.run(&mut left) } };
        let stopped = match crew {
            Some(crew) => crew.standing_by(threads, steps),
            None => steps(),
        };
        self.settle_swaps();
        let plan = &self.runtime.executable.plan;
        for (array, slot) in given(&plan.slots, slots) {
            match plan.arrays[array].home {
                Home::Lent => std::mem::swap(slot, &mut self.buffers[array]),
                // SAFETY: the cells are the machine's own, and no code is running.
                _ => slot.copy_from_slice(unsafe { &*self.runtime.array(array) }),
            }
        }
        self.evaluations += (most - left) * plan.evaluations;
        Batch { steps: most - left, stopped }
    }

    fn evaluations(&self) -> u64 {
        // SAFETY: the counter is a cell of the frame.
        let counted = unsafe { self.runtime.counter().read() };
        self.evaluations + counted as u64 + self.runtime.sites.iter().map(Site::evaluations).sum::<u64>()
    }

    fn reset(&mut self) {
        self.evaluations = 0;
        // SAFETY: the counter is a cell of the frame.
        unsafe { self.runtime.counter().write(0.0) };
        self.runtime.sites.iter_mut().for_each(Site::reset);
    }
}
