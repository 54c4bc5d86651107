//! Inner solves: resolvents, proxes and projections that have no closed form.

use std::sync::Arc;

use super::oracle::{Lowered, Machines};
use super::{Accuracy, Inclusion};
use crate::ir::{Callbacks, Failure, Graph, Kernel, Node, Shape, Worker};
use crate::kernels::Buffer;
use crate::solvers::{Cause, Goal, InclusionSolver};
use crate::source::Result;

impl Inclusion {
    /// The primary entries of the solution, for an operator that is strongly monotone in them. The first
    /// solve starts from `guess`, and each later one from the last. `accuracy` takes the modulus to be at
    /// least 1, and measures its relative error from `distance_from`.
    pub fn solve_inner(
        &self,
        g: &Graph,
        guess: Node,
        what: &str,
        accuracy: Accuracy,
        distance_from: Node,
    ) -> Result<Node> {
        let (lowered, functions) = self.lower(g, true)?;
        let kernel = Arc::new(InnerSolve { lowered: Arc::new(lowered), what: what.into() });
        let [absolute, relative] = [accuracy.absolute, accuracy.relative].map(|bound| bound.unwrap_or(g.number(0.0)));
        let mut arguments = vec![guess, absolute, relative];
        arguments.extend(accuracy.relative.map(|_| distance_from));
        Ok(g.call_kernel(kernel, &arguments, &functions, Shape::Vector(self.primary)))
    }
}

#[derive(Clone)]
struct InnerSolve {
    lowered: Arc<Lowered>,
    what: Arc<str>,
}

struct InnerWorker {
    kernel: InnerSolve,
    solver: InclusionSolver,
    scratch: Buffer,
    from: Buffer,
}

impl Kernel for InnerSolve {
    fn name(&self) -> &str {
        &self.what
    }

    fn worker(&self) -> Result<Box<dyn Worker>> {
        Ok(Box::new(InnerWorker {
            kernel: self.clone(),
            solver: InclusionSolver::new(self.lowered.form)?,
            scratch: Machines::scratch(&self.lowered)?,
            from: Buffer::zeros(self.lowered.form.unknowns)?,
        }))
    }
}

impl Worker for InnerWorker {
    fn run(&mut self, arguments: &[&[f64]], routines: &mut Callbacks, out: &mut [f64]) -> Result<(), Failure> {
        let InnerSolve { lowered, what } = &self.kernel;
        for (function, _) in routines.changed.iter().enumerate().filter(|(_, changed)| **changed) {
            lowered.note_change(function, &mut self.solver);
        }
        let guess = arguments[0];
        if !guess.iter().all(|entry| entry.is_finite()) {
            out.fill(f64::NAN);
            return Ok(());
        }
        if let Some(from) = arguments.get(3) {
            lowered.to_solver(from, &mut self.from);
        }
        let mut oracle =
            Machines { lowered, machines: &mut routines.machines, scratch: &mut self.scratch, failure: None };
        let end = loop {
            let was_warm = self.solver.is_warm();
            if !was_warm {
                self.solver.place(|unknowns| lowered.to_solver(guess, unknowns));
            }
            let goal = Goal::Exact { absolute: arguments[1][0], relative: arguments[2][0], from: &self.from };
            let report = self.solver.solve(&mut oracle, goal);
            routines.evaluations += if lowered.is_counted { report.evaluations } else { 0 };
            // A start left by a very different problem must not be the cause of a failure.
            if !was_warm || matches!(report.end, Cause::Met | Cause::Broken | Cause::NotMonotone) {
                break report.end;
            }
        };
        let reason = match (end, oracle.failure) {
            (Cause::Met, _) => {
                lowered.to_problem(self.solver.unknowns(), out);
                return Ok(());
            }
            (Cause::Broken | Cause::Undefined, Some(failure)) => return Err(failure),
            (Cause::Empty(_), _) => "the set is empty: no point meets all of its constraints",
            (Cause::NotMonotone, _) => "its function is not convex, or its operator not monotone",
            (Cause::Undefined, _) => "its function is undefined or infinite at every point tried",
            (Cause::Runaway { .. } | Cause::Faded, _) => {
                "the inner iterates grew without bound, so it seems to have no value"
            }
            _ => "the inner solve did not converge; is the operator continuous and monotone?",
        };
        Err(Failure::step(format!("{what} failed: {reason}")))
    }

    fn reset(&mut self) {
        self.solver.forget();
    }
}
