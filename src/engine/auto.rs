//! `auto`, the default method: runs the solvers on a problem's inclusion and judges the result by the
//! problem's own residual.

use std::ops::ControlFlow;
use std::sync::Arc;

use super::{Outcome, Status};
use crate::diagnostic::Result;
use crate::ir::{Body, Code, Failure, Graph, Machine, Map, Node, Routine};
use crate::kernels::Buffer;
use crate::model::Inclusion;
use crate::model::inclusion_oracle::{Lowered, Machines};
use crate::solvers::{End, Goal, Report, Solver, TermKind, Watch};

/// What every run of one problem shares.
pub struct AutoPlan {
    lowered: Lowered,
    routines: Vec<Routine>,
    has_parts: bool,
}

impl AutoPlan {
    /// `residual` is the problem's own, as a function of the primary entries. `fixed` are the free inputs.
    pub fn new(g: &Graph, inclusion: &Inclusion, residual: &Map, has_parts: bool, fixed: &[Node]) -> Result<Self> {
        let (lowered, mut functions) = inclusion.lower(g, false)?;
        functions.push((vec![residual.input], residual.output));
        let routine = |(slots, value)| Routine { fixed: fixed.to_vec(), slots, body: Body::Value(value) };
        Ok(Self { lowered, routines: functions.into_iter().map(routine).collect(), has_parts })
    }

    /// To be compiled and given to `Auto::new`, in this order.
    pub fn routines(&self) -> &[Routine] {
        &self.routines
    }
}

pub struct Auto {
    plan: Arc<AutoPlan>,
    machines: Vec<Box<dyn Machine>>,
    solver: Solver,
    scratch: Buffer,
    /// The last solve, with its tolerance and the last step that failed in it.
    last: Option<(Report, f64, Option<Failure>)>,
}

impl Auto {
    pub fn new(plan: &Arc<AutoPlan>, codes: &[Arc<dyn Code>]) -> Result<Self> {
        Ok(Self {
            plan: plan.clone(),
            machines: codes.iter().map(|code| code.machine()).collect::<Result<_>>()?,
            solver: Solver::new(plan.lowered.form)?,
            scratch: Machines::scratch(&plan.lowered)?,
            last: None,
        })
    }

    /// Sets the fixed input at `position`.
    pub fn fix(&mut self, position: usize, value: &[f64]) {
        for (function, machine) in self.machines.iter_mut().enumerate() {
            if machine.fix(position, value) {
                self.plan.lowered.note_change(function, &mut self.solver);
            }
        }
    }

    /// Solves from `x` into `x`. If `warm`, the last solve's multipliers and factorisation are used again.
    /// `watch` sees the iterations, the evaluations, the residual and the best point after each iteration.
    pub fn solve(&mut self, x: &mut [f64], tol: f64, limit: u64, warm: bool, watch: &mut Watch) -> Result<Outcome> {
        let lowered = &self.plan.lowered;
        if !warm || !self.solver.is_warm() {
            self.solver.forget();
            self.solver.unknowns().fill(0.0);
            self.machines.iter_mut().for_each(|machine| machine.reset());
        }
        lowered.to_solver(x, self.solver.unknowns());
        let mut oracle = Machines { lowered, machines: &mut self.machines, scratch: &mut self.scratch, failure: None };
        let mut show = |iterations, evaluations, residual, unknowns: &[f64]| -> ControlFlow<()> {
            watch(iterations, evaluations, residual, lowered.as_problem(unknowns, x))
        };
        let report = self.solver.solve(&mut oracle, Goal::Residual { tol, limit, watch: &mut show });
        lowered.to_problem(self.solver.unknowns(), x);
        if let Some(Failure::Error(error)) = oracle.failure {
            return Err(error);
        }
        let status = match report.end {
            End::Met => Status::Solved,
            End::Interrupted => Status::Interrupted,
            End::Runaway(_) => Status::Diverged,
            End::Undefined if oracle.failure.is_none() => Status::Diverged,
            End::Empty(_) | End::Undefined | End::Broken | End::NotMonotone => Status::Failed,
            End::Rounding | End::Stalled if report.residual.is_nan() && oracle.failure.is_some() => Status::Failed,
            End::Limit | End::Rounding | End::Stalled => Status::Limit,
        };
        self.last = Some((report, tol, oracle.failure));
        Ok(Outcome {
            status,
            iterations: report.iterations,
            evaluations: report.evaluations,
            residual: report.residual,
            seconds: 0.0,
            rate: report.rate,
            stalled: matches!(report.end, End::Rounding | End::Stalled),
        })
    }

    /// What the last solve chose, and why it ended if it did not succeed.
    pub fn notes(&self) -> Vec<String> {
        let Some((report, tol, failure)) = &self.last else { return Vec::new() };
        super::auto_notes::notes(&self.plan.lowered.form, report, *tol, self.plan.has_parts, failure.as_ref())
    }

    /// The multipliers of the last solve, if it succeeded: those of each constraint, then those of the term.
    pub fn multipliers(&self) -> Vec<(String, Vec<f64>)> {
        let lowered = &self.plan.lowered;
        if !self.last.as_ref().is_some_and(|last| last.0.end == End::Met) {
            return Vec::new();
        }
        let all: Vec<f64> = self.solver.multipliers().collect();
        let mut groups: Vec<_> =
            lowered.groups.iter().map(|(name, range)| (name.clone(), all[range.clone()].to_vec())).collect();
        // Those without a name belong to helper variables.
        groups.retain(|group| !group.0.is_empty());
        if lowered.form.term == TermKind::None {
            return groups;
        }
        let mut normal = vec![0.0; lowered.form.primary];
        lowered.to_problem(&self.solver.normal().collect::<Vec<_>>(), &mut normal);
        if lowered.form.term == TermKind::Resolvent {
            groups.push(("normal".into(), normal));
            return groups;
        }
        let sides = [("lower bounds", -1.0), ("upper bounds", 1.0)].into_iter().zip(self.solver.bounded_sides());
        for ((name, sign), _) in sides.filter(|side| side.1) {
            groups.push((
                name.into(),
                normal.iter().map(|entry| if sign * entry > 0.0 { sign * entry } else { 0.0 }).collect(),
            ));
        }
        groups
    }
}
