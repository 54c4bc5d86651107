//! What generated code calls: tasks on arrays, and functions of one number.

use std::panic::{AssertUnwindSafe, catch_unwind};
use std::ptr::slice_from_raw_parts_mut;
use std::sync::Arc;
use std::sync::atomic::AtomicBool;

use super::loops::Workspace;
use super::machine::Executable;
use super::program::{self, FINISHED, FIRST_FAILURE, STOPPED, TASK_FAILED};
use super::scratch::Memory;
use super::totals;
use crate::fuse::Task;
use crate::ir::{Failure, Site, Unary, apply, checked_index, update};
use crate::kernels::halt;
use crate::source::{Diagnostic, Result};

pub struct Runtime {
    pub executable: Arc<Executable>,
    frame: *mut f64,
    /// Where each array is, and then the temporaries of a loop that generated code runs by itself.
    pub pointers: Vec<*mut f64>,
    pub sites: Vec<Site>,
    pub workspace: Workspace,
    /// Room for the arguments of any task.
    arguments: Vec<*mut [f64]>,
    failure: Option<Failure>,
    /// Each step of a loop reads it.
    pub halt: *const AtomicBool,
}

impl Runtime {
    pub fn new(executable: Arc<Executable>, frame: *mut f64, mut pointers: Vec<*mut f64>) -> Result<Self> {
        let plan = &executable.plan;
        let mut sites = Vec::new();
        for ((_, call), codes) in plan.calls.iter().zip(&executable.callees) {
            sites.push(Site::new(call, codes.iter().map(|code| code.machine()).collect::<Result<_>>()?)?);
        }
        let arity = |task: &Task| match task {
            Task::Apply { arguments, .. } | Task::Call { arguments, .. } | Task::Write { arguments, .. } => {
                arguments.len()
            }
            Task::Loop(_) => 0,
        };
        let arguments = Vec::with_capacity(plan.tasks.iter().map(arity).fold(0, usize::max));
        let workspace = Workspace::new(plan)?;
        pointers.push(workspace.temporaries());
        Ok(Self { executable, frame, pointers, sites, workspace, arguments, failure: None, halt: halt::flag() })
    }

    pub fn array(&self, array: usize) -> *mut [f64] {
        slice_from_raw_parts_mut(self.pointers[array], self.executable.plan.arrays[array].len)
    }

    pub fn counter(&self) -> *mut f64 {
        self.frame.wrapping_add(self.executable.plan.counter)
    }

    /// Runs one of the plan's programs, and says whether a step asked to stop.
    ///
    /// # Safety
    /// Every array must point to as many entries as the plan says, and `steps` must not be 0.
    pub unsafe fn enter(&mut self, program: program::ProgramFn, steps: &mut u64) -> Result<bool, Failure> {
        if halt::is_raised() {
            return Err(Failure::step(halt::HALTED));
        }
        self.halt = halt::flag();
        // SAFETY: the program touches only the plan's cells, and entries that its arrays have.
        match unsafe { program(self.frame, self.pointers.as_mut_ptr(), self, steps) } {
            FINISHED => Ok(false),
            STOPPED => Ok(true),
            TASK_FAILED => Err(self.failure.take().expect("a task that fails says why")),
            status => Err(self.executable.plan.failures[status - FIRST_FAILURE].clone()),
        }
    }

    /// # Safety
    /// As for `enter`.
    unsafe fn run(&mut self, task: usize) -> Result<(), Failure> {
        let memory = Memory { executable: &self.executable, frame: self.frame, pointers: &self.pointers };
        let task = &self.executable.plan.tasks[task];
        let (arguments, out) = match task {
            // SAFETY: the caller vouches for the memory, and the loop is its plan's.
            Task::Loop(body) => return unsafe { self.workspace.run(memory, body) },
            Task::Apply { arguments, out, .. }
            | Task::Call { arguments, out, .. }
            | Task::Write { arguments, out, .. } => (arguments, *out),
        };
        self.arguments.clear();
        self.arguments.extend(arguments.iter().map(|&array| memory.array(array)));
        // SAFETY: a pointer to a slice is laid out as a reference is, and a task's result is none of its arguments.
        let (arguments, out) = unsafe {
            (
                std::slice::from_raw_parts(self.arguments.as_ptr().cast::<&[f64]>(), arguments.len()),
                &mut *memory.array(out),
            )
        };
        match *task {
            Task::Call { call, .. } => self.sites[call].run(arguments, out),
            Task::Apply { op, .. } => apply(op, arguments, out),
            Task::Write { adds, .. } if let [values, index] = arguments => update(out, values, index, adds),
            Task::Write { adds, start, .. } => {
                // SAFETY: the cell is one of the plan's.
                let start = start.map_or(0, |cell| unsafe { *self.frame.add(cell) } as usize);
                let (values, out) = (arguments[0], &mut out[start..][..arguments[0].len()]);
                if adds {
                    out.iter_mut().zip(values).for_each(|(out, value)| *out += value)
                } else {
                    out.copy_from_slice(values)
                }
                Ok(())
            }
            Task::Loop(_) => Ok(()),
        }
    }
}

/// # Safety
/// Only for a program that `Runtime::enter` is running, with the runtime that it was given.
pub unsafe extern "C" fn run_task(runtime: *mut Runtime, task: usize) -> usize {
    // SAFETY: `enter` does not use the runtime until the program returns.
    let runtime = unsafe { &mut *runtime };
    // SAFETY: the caller of `enter` vouches for the arrays. A panic must not unwind through generated code.
    runtime.failure = Some(match catch_unwind(AssertUnwindSafe(|| unsafe { runtime.run(task) })) {
        Ok(Ok(())) => return FINISHED,
        Ok(Err(failure)) => failure,
        Err(_) => Diagnostic::bug("a kernel panicked").into(),
    });
    TASK_FAILED
}

/// # Safety
/// As for `run_task`.
pub unsafe extern "C" fn bad_index(runtime: *mut Runtime, index: f64, len: usize) -> usize {
    // SAFETY: `enter` does not use the runtime until the program returns.
    unsafe { &mut *runtime }.failure = checked_index(index, len).err();
    TASK_FAILED
}

/// # Safety
/// As for `run_task`.
pub unsafe extern "C" fn halted(runtime: *mut Runtime) -> usize {
    // SAFETY: `enter` does not use the runtime until the program returns.
    unsafe { &mut *runtime }.failure = Some(Failure::step(halt::HALTED));
    TASK_FAILED
}

/// # Safety
/// `len` entries must be readable, and as many of `less` unless that is null.
pub unsafe extern "C" fn rescaled_norm(entries: *const f64, less: *const f64, len: usize, squares: f64) -> f64 {
    // SAFETY: as the caller promises.
    let slice = |start| unsafe { std::slice::from_raw_parts(start, len) };
    totals::rescaled_norm(slice(entries), (!less.is_null()).then(|| slice(less)), squares)
}

pub extern "C" fn pow(base: f64, exponent: f64) -> f64 {
    base.powf(exponent)
}

pub fn scalar_function(function: Unary) -> extern "C" fn(f64) -> f64 {
    macro_rules! functions {
        ($($name:ident)*) => {
            match function {
                $(Unary::$name => {
                    extern "C" fn apply(a: f64) -> f64 {
                        Unary::$name.apply(a)
                    }
                    apply
                })*
            }
        };
    }
    functions!(Neg Abs Sign Sqrt Floor Exp Log Sin Cos Tan Tanh Sinh Cosh Atan Softplus LogCosh)
}
